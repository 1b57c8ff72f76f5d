//! `GlobalAlloc`, and plain blocks.

use crate::*;
use quarry::{Flags, Options};
use std::alloc::{GlobalAlloc, Layout};
use std::slice;
use std::sync::Mutex;

const SIZES: [usize; 14] = [
    1, 2, 3, 7, 12, 17, 24, 100, 1000, 4096, 4097, 20_000, 65_536, 70_000,
];

fn layouts() -> impl Iterator<Item = Layout> {
    let with_align =
        |shift: u32| SIZES.map(|size| Layout::from_size_align(size, 1usize << shift).unwrap());
    [0, 1, 2, 3, 4, 5, 6, 12, 13, 18]
        .into_iter()
        .flat_map(with_align)
}

#[track_caller]
fn bytes<'a>(block: *mut u8, layout: Layout) -> &'a mut [u8] {
    assert!(
        !block.is_null() && block.addr() % layout.align() == 0,
        "{block:p}: {layout:?}"
    );
    unsafe { slice::from_raw_parts_mut(block, layout.size()) }
}

#[test]
fn every_layout_is_met_and_zeroed_on_request() {
    let heap = new_heap(CONFIG);
    for layout in layouts() {
        unsafe {
            // Several at once, since a slab's first block is aligned by luck.
            for block in [(); 3].map(|()| heap.alloc(layout)) {
                bytes(block, layout).fill(0xff);
                heap.dealloc(block, layout);
            }
            for block in [(); 3].map(|()| heap.alloc_zeroed(layout)) {
                assert!(bytes(block, layout) == vec![0; layout.size()]);
                heap.dealloc(block, layout);
            }
        }
    }
    assert_empty(heap);
}

#[test]
fn realloc_keeps_the_contents_and_the_alignment() {
    let heap = new_heap(CONFIG);
    let pattern: Vec<u8> = (0..70_000).map(|index| (index % 251) as u8).collect();
    for old in layouts().step_by(3) {
        for size in SIZES {
            let new = Layout::from_size_align(size, old.align()).unwrap();
            let kept = size.min(old.size());
            unsafe {
                let block = heap.alloc(old);
                bytes(block, old).copy_from_slice(&pattern[..old.size()]);
                let block = heap.realloc(block, old, size);
                assert!(bytes(block, new)[..kept] == pattern[..kept]);
                assert!(heap.lookup(block).unwrap().size >= size);
                heap.dealloc(block, new);
            }
        }
    }
    assert_empty(heap);
}

#[test]
fn shrinking_gives_memory_back() {
    for capacity in [4000, 100_000] {
        let mut text = String::with_capacity(capacity);
        text.push_str("sixteen letters.");
        text.shrink_to_fit();
        assert_eq!(GLOBAL.lookup(text.as_ptr()).unwrap().size, 16);
    }
}

#[test]
fn in_a_full_heap_a_block_shrinks_but_does_not_grow() {
    let heap = new_heap(CONFIG);
    let old = Layout::from_size_align(80, 1).unwrap();
    unsafe {
        let blocks = [(); 2].map(|()| heap.alloc_zeroed(old));
        let _rest = fill(heap);
        for block in blocks {
            assert!(heap.realloc(block, old, 3000).is_null());
            // One of the two is not aligned to 32, as a new block of that size would be.
            let block = heap.realloc(block, old, 32);
            assert_eq!(bytes(block, Layout::new::<[u8; 32]>()), [0; 32]);
        }
    }
}

#[test]
fn impossible_requests_fail() {
    let heap = new_heap(CONFIG);
    let top = isize::MAX as usize;
    for (size, align) in [(top, 1), (top - 4095, 4096), (1, 1 << 62), (8 * MIB, 8)] {
        let layout = Layout::from_size_align(size, align).unwrap();
        assert!(unsafe { heap.alloc(layout) }.is_null(), "{layout:?}");
    }
    let plain = Options::default();
    for options in [
        Options { align: 24, ..plain },
        Options {
            align: 1 << 63,
            ..plain
        },
        Options { below: 1, ..plain },
        (Flags::TRY | Flags::RECLAIM).into(),
    ] {
        assert!(
            heap.allocate(Layout::new::<u64>(), options).is_none(),
            "{options:?}"
        );
    }
    assert!(heap.allocate(Layout::new::<()>(), plain).is_none());
    assert_empty(heap);
}

#[test]
fn threads_grow_and_free_one_anothers_vectors() {
    let shelves = [const { Mutex::new(Vec::new()) }; 16];
    together(|thread| {
        for round in 0..3000 {
            let mut shelf = shelves[(round * 7 + thread) % 16].lock().unwrap();
            let length = shelf.len();
            shelf.push(Box::new(length));
            if round % 97 == 0 {
                assert!(shelf.drain(..).map(|number| *number).eq(0..=length));
                shelf.shrink_to_fit();
            }
        }
    });
    assert_eq!(GLOBAL.check(), Ok(()));
}

#[test]
fn only_the_debug_build_records_sites_and_fails_on_request() {
    let heap = new_heap(CONFIG);
    let layout = Layout::new::<u64>();
    CALLER.set(Some(0x1234));
    let block = unsafe { heap.alloc(layout) };
    CALLER.set(None);
    let site = heap.lookup(block.wrapping_add(3)).unwrap().allocated;
    assert_eq!(site.map(|site| site.caller), IS_DEBUG.then_some(0x1234));
    heap.fail_nth(2);
    let failed = [(); 3].map(|()| unsafe { heap.alloc(layout) }.is_null());
    assert_eq!(failed, [false, IS_DEBUG, false]);
}
