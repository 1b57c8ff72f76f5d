//! The heap's hooks, and its reserve.

use crate::*;
use quarry::{Error, Flags, Frames, LowWater, Options, PageSource, Request};
use std::alloc::{GlobalAlloc, Layout, System};
use std::collections::BTreeMap;
use std::ptr::NonNull;
use std::sync::Mutex;

#[test]
fn reclaim_is_asked_only_with_its_flag() {
    static HEAP: Heap = Heap::new();
    static ASKED: Mutex<Vec<(Request, u32)>> = Mutex::new(Vec::new());
    fn reclaim(request: &Request, attempt: u32) -> bool {
        ASKED.lock().unwrap().push((*request, attempt));
        attempt == 0 || HEAP.add_region(region(16 * MIB)).is_ok()
    }

    start(
        &HEAP,
        Config {
            reclaim: Some(reclaim),
            ..CONFIG
        },
    );
    let size = 5 * MIB;
    assert!(unsafe { HEAP.alloc(Layout::array::<u8>(size).unwrap()) }.is_null());
    let options = Options {
        align: 8192,
        below: usize::MAX,
        flags: Flags::RECLAIM,
        host: 42,
    };
    assert!(HEAP.frames(size / 4096, options).is_some());
    let request = Request { size, options };
    assert_eq!(*ASKED.lock().unwrap(), [(request, 0), (request, 1)]);
}

#[test]
fn the_global_allocator_reclaims_if_told_to() {
    static ASKED: AtomicU32 = AtomicU32::new(0);
    let heap = new_heap(Config {
        reclaim: Some(|_, _| ASKED.fetch_add(1, Relaxed) == u32::MAX),
        global_reclaims: true,
        ..CONFIG
    });
    let (small, large) = (Layout::new::<u64>(), Layout::new::<[u8; 5 * MIB]>());
    unsafe {
        assert!(heap.alloc(large).is_null() && heap.alloc_zeroed(large).is_null());
        assert!(
            heap.realloc(heap.alloc(small), small, large.size())
                .is_null()
        );
    }
    assert_eq!(ASKED.load(Relaxed), 3);
}

#[test]
fn on_low_keeps_a_page_cache_from_filling_the_heap() {
    static PAGE_CACHE: Mutex<Vec<Frames>> = Mutex::new(Vec::new());
    let on_low = |_: &Request| PAGE_CACHE.lock().unwrap().clear();
    let low_water = Some(LowWater { bytes: MIB, on_low });
    let heap = new_heap(Config {
        low_water,
        ..CONFIG
    });
    for _ in 0..200 {
        let frames = heap.frames(16, Options::default()).unwrap();
        PAGE_CACHE.lock().unwrap().push(frames);
    }
}

#[test]
fn only_an_urgent_request_takes_the_reserve() {
    let heap = new_heap(Config {
        reserve: MIB,
        ..CONFIG
    });
    let _rest = fill(heap);
    assert!(heap.frames(100, Flags::NONE.into()).is_none());
    assert!(heap.frames(100, Flags::URGENT.into()).is_some());
}

/// Remembers each piece that is on loan.
#[derive(Default)]
struct Lender(Mutex<BTreeMap<usize, Layout>>);

unsafe impl PageSource for Lender {
    fn get_pages(&self, layout: Layout, request: &Request) -> Option<NonNull<u8>> {
        if request.options.host == REFUSE {
            return None;
        }
        let base = NonNull::new(unsafe { System.alloc(layout) })?;
        self.0.lock().unwrap().insert(base.addr().get(), layout);
        Some(base)
    }

    unsafe fn put_pages(&self, base: NonNull<u8>, size: usize) {
        let layout = self.0.lock().unwrap().remove(&base.addr().get()).unwrap();
        assert_eq!(layout.size(), size);
        unsafe { System.dealloc(base.as_ptr(), layout) };
    }

    fn granule(&self) -> usize {
        MIB
    }
}

const REFUSE: usize = 1;

fn borrower() -> (&'static Lender, Config) {
    let lender = &*Box::leak(Box::<Lender>::default());
    (
        lender,
        Config {
            pages: Some(lender),
            ..CONFIG
        },
    )
}

#[test]
fn a_heap_borrows_pages_and_gives_them_back() {
    let (lender, config) = borrower();
    let heap = new_heap(config);
    let lent = || lender.0.lock().unwrap().values().map(Layout::size).max();
    assert!(
        heap.frames(
            2100,
            Options {
                host: REFUSE,
                ..Options::default()
            }
        )
        .is_none()
    );
    let frames = heap.frames(2100, Options::default()).unwrap();
    assert_eq!(lent(), Some(9 * MIB));
    drop(frames);
    assert!(heap.release(usize::MAX) >= 9 * MIB && lent() < Some(9 * MIB));
    assert_empty(heap);

    static OTHER: Heap = Heap::new();
    let refused = OTHER.init(
        region(MIB),
        Config {
            reserve: 4096,
            ..config
        },
    );
    assert_eq!(refused.unwrap_err().why, Error::Invalid);
}

#[test]
fn a_heap_that_borrows_refuses_what_could_race_with_a_piece() {
    let heap = new_heap(borrower().1);
    let is_refused = |call: fn(&Heap)| {
        std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| call(heap))).is_err()
    };
    assert!(is_refused(|heap| _ = heap.lookup(&0)) && is_refused(|heap| _ = heap.page_tag(&0)));
}
