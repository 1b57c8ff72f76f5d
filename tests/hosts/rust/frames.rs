//! Whole pages.

use crate::*;
use quarry::{FRAME_SIZE, Frames, Options};

#[test]
fn frames_are_aligned_and_zeroed() {
    let heap = new_heap(CONFIG);
    for count in [1, 2, 3, 7, 8, 9, 64, 100] {
        let mut frames = heap.frames(count, Options::default()).unwrap();
        let natural = if count.is_power_of_two() { count } else { 1 };
        assert_eq!(frames.base().addr().get() % (natural * FRAME_SIZE), 0);
        assert!(frames.count() == count && *frames == vec![0; count * FRAME_SIZE]);
        frames.fill(1);
    }
    for count in [
        0,
        usize::MAX,
        usize::MAX / FRAME_SIZE,
        usize::MAX / FRAME_SIZE + 2,
    ] {
        assert!(heap.frames(count, Options::default()).is_none());
    }
    assert_empty(heap);
}

#[test]
fn frames_heed_their_options() {
    let heap = new_heap(CONFIG);
    let aligned = Options {
        align: MIB,
        ..Options::default()
    };
    let below = heap.frames(3, aligned).unwrap().base().addr().get();
    assert_eq!(below % MIB, 0);
    let below = below + MIB / 2;
    let low = Options {
        below,
        ..Options::default()
    };
    let all: Vec<_> = std::iter::from_fn(|| heap.uninit_frames(4, low)).collect();
    assert!(
        !all.is_empty()
            && all
                .iter()
                .all(|frames| frames.as_ptr_range().end.addr() <= below)
    );
    assert!(heap.frames(4, Options::default()).is_some());
}

#[test]
fn the_parts_of_a_split_are_freed_apart_even_in_a_full_heap() {
    let heap = new_heap(CONFIG);
    let mut head = heap.frames(10, Options::default()).unwrap();
    head[4 * FRAME_SIZE] = 9;
    let rest = fill(heap);
    assert!(
        [0, 10, 11, usize::MAX]
            .iter()
            .all(|&count| head.split_off(count).is_none())
    );
    let mut middle = head.split_off(3).unwrap();
    let tail = middle.split_off(1).unwrap();
    assert_eq!([head.count(), middle.count(), tail.count()], [3, 1, 6]);
    let hole = middle.base();
    drop(middle);
    assert!(heap.lookup(hole.as_ptr()).is_none());
    assert_eq!(tail[0], 9);
    drop((head, tail, rest));
    assert_empty(heap);
}

#[test]
fn raw_frames_stay_live_and_have_tags() {
    let heap = new_heap(Config {
        page_tags: true,
        ..CONFIG
    });
    let base = heap.frames(2, Options::default()).unwrap().into_raw();
    let tag = |offset| heap.page_tag(base.as_ptr().wrapping_add(offset)).unwrap();
    tag(0).store(usize::MAX, Relaxed);
    assert_eq!(
        [tag(4095).load(Relaxed), tag(4096).load(Relaxed)],
        [usize::MAX, 0]
    );
    assert!(heap.page_tag(&0).is_none() && GLOBAL.page_tag(&*Box::new(0)).is_none());
    assert_eq!(heap.stat(Metric::BlocksLive), 1);
    drop(unsafe { Frames::from_raw(heap, base, 2) });
    assert_empty(heap);
}

#[test]
fn a_heap_that_wipes_leaves_nothing_behind() {
    let heap = new_heap(Config {
        wipe: true,
        ..CONFIG
    });
    let mut frames = heap.frames(1, Options::default()).unwrap();
    frames.fill(0x77);
    let base = frames.base();
    drop(frames);
    assert!(!unsafe { base.cast::<[u8; FRAME_SIZE]>().read() }.contains(&0x77));
}
