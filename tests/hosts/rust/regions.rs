//! Starting a heap, and looking at it.

use crate::*;
use quarry::{Cache, Error, Options};
use std::alloc::{GlobalAlloc, Layout};
use std::fmt::{self, Write};

#[test]
fn a_heap_with_no_memory_refuses_everything() {
    static HEAP: Heap = Heap::new();
    static CACHE: Cache<u8> = Cache::new(&HEAP, "early");
    let layout = Layout::new::<u64>();
    assert!(unsafe { HEAP.alloc(layout).is_null() && HEAP.alloc_zeroed(layout).is_null() });
    assert!(HEAP.frames(1, Options::default()).is_none());
    assert_eq!(CACHE.alloc(7).unwrap_err(), 7);
    assert_eq!(CACHE.prepare(), Err(Error::NotStarted));
    assert_eq!((HEAP.trim(), HEAP.release(MIB), CACHE.trim()), (0, 0, 0));
    assert!(HEAP.lookup(&0).is_none() && HEAP.page_tag(&0).is_none());
    assert_eq!(
        HEAP.report().to_string(),
        "quarry: the heap has not started\n"
    );
    assert_empty(&HEAP);

    let refused = HEAP.add_region(region(MIB)).unwrap_err();
    assert_eq!(refused.why, Error::NotStarted);
    HEAP.init(refused.region, CONFIG).unwrap();
    assert_eq!(*CACHE.alloc(7).unwrap(), 7);
}

#[test]
fn a_refused_region_comes_back_untouched() {
    static HEAP: Heap = Heap::new();
    let refused = HEAP.init(region(100), CONFIG).unwrap_err();
    let base = refused.region.base();
    assert_eq!(
        refused.to_string(),
        format!("TOO_SMALL: the region of 100 bytes at {base:p}")
    );
    assert_eq!(unsafe { *base.cast::<[u8; 100]>() }, [0xa5; 100]);

    start(&HEAP, CONFIG);
    let refused = HEAP.init(region(MIB), CONFIG).unwrap_err();
    assert_eq!(refused.why, Error::AlreadyStarted);
    HEAP.add_region(refused.region).unwrap();
    assert_eq!(HEAP.stat(Metric::BytesTotal), 5 * MIB as u64);
}

#[test]
fn a_heap_takes_another_heaps_block_but_not_its_own() {
    let leak = || Region::from(vec![0u8; MIB].leak());
    assert_eq!(GLOBAL.add_region(leak()).unwrap_err().why, Error::Overlap);
    new_heap(CONFIG).add_region(leak()).unwrap();
}

#[test]
fn one_of_several_threads_starts_a_heap_or_takes_a_static_region() {
    static HEAP: Heap = Heap::new();
    static MEMORY: StaticRegion<64> = StaticRegion::new();
    let (starts, takes) = (AtomicU32::new(0), AtomicU32::new(0));
    together(|_| {
        for _ in 0..2 {
            takes.fetch_add(MEMORY.take().is_some().into(), Relaxed);
            starts.fetch_add(HEAP.init(region(MIB), CONFIG).is_ok().into(), Relaxed);
        }
    });
    assert_eq!((starts.into_inner(), takes.into_inner()), (1, 1));
}

#[test]
fn wild_settings_are_refused_or_serve_nothing() {
    static HEAP: Heap = Heap::new();
    let crowd = Config {
        cpus: u32::MAX,
        ..CONFIG
    };
    assert!(HEAP.init(region(MIB), crowd).is_err());
    let miser = new_heap(Config {
        reserve: usize::MAX,
        ..CONFIG
    });
    assert!(miser.frames(1, Options::default()).is_none());
    assert_empty(miser);
}

#[test]
fn the_figures_add_up() {
    let heap = new_heap(CONFIG);
    let before = heap.stat(Metric::PoolFree);
    let frames = heap.frames(100, Options::default()).unwrap();
    assert!(heap.frames(10_000, Options::default()).is_none());
    let [live, free, overhead] =
        [Metric::BytesLive, Metric::BytesFree, Metric::BytesOverhead].map(|m| heap.stat(m));
    assert_eq!((live, live + free + overhead), (409_600, 4 * MIB as u64));
    assert_eq!(heap.stat(Metric::FailedAllocs), 1);
    assert!((1..=before - live).contains(&heap.stat(Metric::PoolLargest)));
    drop(frames);
    heap.trim();
    assert!(heap.stat(Metric::PoolLeastFree) <= before - live);
    heap.reset_least_free();
    assert_eq!(heap.stat(Metric::PoolLeastFree), before);
}

#[test]
fn the_report_can_be_written_to_its_own_heap() {
    let cache = Cache::<u64>::new(&GLOBAL, "ééééééééééééééééé\n");
    let _object = cache.alloc(1).unwrap();
    let report = GLOBAL.report().to_string();
    assert!(report.starts_with("quarry: 65536 KB in all, "), "{report}");
    assert!(
        report.contains(&format!("  {}\n", "é".repeat(15))),
        "{report}"
    );
}

#[test]
fn the_report_stops_at_its_writers_error() {
    struct Broken(usize);
    impl Write for Broken {
        fn write_str(&mut self, _: &str) -> fmt::Result {
            self.0 += 1;
            Err(fmt::Error)
        }
    }
    let mut writer = Broken(0);
    assert!(write!(writer, "{}", GLOBAL.report()).is_err());
    assert_eq!(writer.0, 1);
}
