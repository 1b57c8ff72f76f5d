//! The typed caches, and what safe code can do to them from their own hooks.

use crate::*;
use quarry::{Cache, Construct, Constructed, ConstructedCache, Flags, Object, Options};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::Mutex;

#[track_caller]
fn assert_gone(heap: &Heap, name: &str) {
    let report = heap.report().to_string();
    assert!(!report.contains(name), "{report}");
    assert_empty(heap);
}

#[test]
fn an_object_is_dropped_once_or_given_back() {
    let heap = new_heap(CONFIG);
    let cache = Cache::new(heap, "counted");
    let count = Rc::new(());
    let [dropped, moved, raw] = [(); 3].map(|()| cache.alloc(count.clone()).unwrap());
    assert_eq!(cache.stat(Metric::BlocksLive), 3);
    drop(dropped);
    let (moved, raw) = (Object::into_inner(moved), Object::into_raw(raw));
    assert_eq!(
        (Rc::strong_count(&count), cache.stat(Metric::BlocksLive)),
        (3, 1)
    );
    drop((moved, unsafe { Object::from_raw(&cache, raw) }));
    assert!(cache.trim() > 0);

    let rest = fill(heap);
    let refused = cache.alloc(count.clone()).unwrap_err();
    assert_eq!(Rc::strong_count(&refused), 2);
    drop((rest, cache));
    assert_gone(heap, "counted");
}

#[test]
fn an_object_whose_drop_panics_is_freed() {
    struct Fragile;
    impl Drop for Fragile {
        fn drop(&mut self) {
            panic!("from the value");
        }
    }

    let heap = new_heap(CONFIG);
    let cache = Cache::new(heap, "fragile");
    let object = cache.alloc(Fragile).ok().unwrap();
    assert!(catch_unwind(AssertUnwindSafe(|| drop(object))).is_err());
    drop(cache);
    assert_gone(heap, "fragile");
}

#[test]
fn objects_have_their_types_layout() {
    #[repr(align(8192))]
    struct Wide(#[expect(dead_code)] u8);
    #[repr(align(64))]
    struct Nothing;

    fn check<T>(make: fn() -> T) {
        let cache = Cache::new(&GLOBAL, "");
        let objects: Vec<_> = (0..50).filter_map(|_| cache.alloc(make()).ok()).collect();
        assert!(
            objects
                .iter()
                .all(|object| (&raw const **object).is_aligned())
        );
        let size = size_of::<T>().max(align_of::<T>()) as u64;
        assert_eq!(cache.stat(Metric::BytesLive), 50 * size);
    }
    check(|| [1u8; 3]);
    check(|| Wide(1));
    check(|| Nothing);
    check(|| ());
}

#[test]
fn a_forgotten_object_outlives_its_cache() {
    let heap = new_heap(CONFIG);
    let cache = Cache::new(heap, "leaky");
    let raw = Object::into_raw(cache.alloc(77u64).unwrap());
    drop(cache);
    fill(heap)
        .iter_mut()
        .for_each(|frames| frames.fill(std::mem::MaybeUninit::new(0)));
    assert_eq!((unsafe { raw.read() }, heap.check()), (77, Ok(())));
}

#[test]
fn a_cache_is_made_once_and_not_by_a_request_that_may_not_wait() {
    static HEAP: Heap = Heap::new();
    static CACHE: Cache<usize> = Cache::new(&HEAP, "raced");
    start(&HEAP, CONFIG);
    assert!(CACHE.alloc_with(0, Flags::TRY.into()).is_err());
    assert!(CACHE.alloc_with(0, Flags::NO_DRAIN.into()).is_err());
    let objects = Mutex::new(Vec::new());
    together(|thread| {
        let object = CACHE.alloc(thread).unwrap();
        objects.lock().unwrap().push(object);
    });
    assert_eq!(CACHE.stat(Metric::BlocksLive), THREADS as u64);
    // The debug build's report would name the cache again beside its live objects.
    drop(objects);
    assert_eq!(HEAP.report().to_string().matches("raced").count(), 1);
    assert!(CACHE.alloc_with(0, Flags::TRY.into()).is_ok());
}

#[test]
fn a_cache_heeds_its_limit() {
    let heap = new_heap(CONFIG);
    let frames = fill(heap);
    let below = frames
        .iter()
        .map(|frames| frames.base().addr().get())
        .min()
        .unwrap()
        + MIB;
    drop(frames);
    let cache = Cache::below(heap, "low", below);
    let all: Vec<_> = std::iter::from_fn(|| cache.alloc([0u8; 1000]).ok()).collect();
    assert!(
        all.len() > 500
            && all
                .iter()
                .all(|object| object.as_ptr_range().end.addr() <= below)
    );
    drop(all);
    let lower = Options {
        below: below - 1,
        ..Options::default()
    };
    assert!(cache.alloc_with([0; 1000], lower).is_err());
}

#[test]
fn constructed_objects_come_back_as_they_were_until_memory_is_wanted() {
    static ALIVE: AtomicU32 = AtomicU32::new(0);
    struct Buffer(Vec<u8>);
    impl Construct for Buffer {
        fn construct() -> Self {
            ALIVE.fetch_add(1, Relaxed);
            Self(Vec::new())
        }
    }
    impl Drop for Buffer {
        fn drop(&mut self) {
            ALIVE.fetch_sub(1, Relaxed);
        }
    }

    let heap = new_heap(CONFIG);
    let cache = ConstructedCache::<Buffer>::new(heap, "buffer");
    // The debug build hands out new objects until its quarantine is full.
    let is_used = |_| {
        let mut buffer = cache.alloc().unwrap();
        buffer.0.push(1);
        buffer.0.len() > 1
    };
    assert!((0..100_000).any(is_used) && ALIVE.load(Relaxed) > 0);
    drop(fill(heap));
    assert_eq!(ALIVE.load(Relaxed), 0);

    drop(cache.alloc());
    drop(cache);
    assert_eq!(ALIVE.load(Relaxed), 0);
    assert_empty(heap);
}

#[test]
fn a_type_stable_cache_drops_only_after_its_readers() {
    static EVENTS: Mutex<String> = Mutex::new(String::new());
    struct Node;
    impl Construct for Node {
        fn construct() -> Self {
            Self
        }
        const QUIESCE: Option<fn()> = Some(|| EVENTS.lock().unwrap().push('q'));
    }
    impl Drop for Node {
        fn drop(&mut self) {
            EVENTS.lock().unwrap().push('d');
        }
    }

    let heap = new_heap(CONFIG);
    let cache = ConstructedCache::<Node>::new(heap, "node");
    drop(cache.alloc().unwrap());
    drop(fill(heap));
    assert_eq!(*EVENTS.lock().unwrap(), "");
    cache.trim();
    assert_eq!(*EVENTS.lock().unwrap(), "qd");
}

#[test]
fn hooks_may_use_their_own_cache() {
    static HEAP: Heap = Heap::new();
    static LINKS: ConstructedCache<Link> = ConstructedCache::new(&HEAP, "link");
    static MADE: AtomicU32 = AtomicU32::new(0);
    static DROPPED: AtomicU32 = AtomicU32::new(0);
    /// It is so large that each has a slab of its own, and any link can be dropped.
    struct Link(
        Option<Constructed<'static, Link>>,
        #[expect(dead_code)] [u8; 40_000],
    );
    impl Construct for Link {
        fn construct() -> Self {
            let has_next = MADE.fetch_add(1, Relaxed) < 3;
            Self(has_next.then(|| LINKS.alloc().unwrap()), [0; 40_000])
        }
    }
    impl Drop for Link {
        fn drop(&mut self) {
            self.0 = None;
            if DROPPED.fetch_add(1, Relaxed) == 0 {
                drop(LINKS.alloc());
            }
            LINKS.trim();
            assert_eq!(HEAP.check(), Ok(()));
        }
    }

    start(&HEAP, CONFIG);
    drop(LINKS.alloc().unwrap());
    HEAP.trim();
    assert!(MADE.load(Relaxed) >= 4 && DROPPED.load(Relaxed) == MADE.load(Relaxed));
    assert_empty(&HEAP);
}

/// Its destructor does what its last user asked.
struct Errand(Option<Box<dyn FnOnce() + Send>>);

impl Construct for Errand {
    fn construct() -> Self {
        Self(None)
    }
}

impl Drop for Errand {
    fn drop(&mut self) {
        if let Some(errand) = self.0.take() {
            errand();
        }
    }
}

/// Leaves a cache to the destructor of one of its free objects, which drops it and calls `then`.
fn leave_to_destructor(cache: ConstructedCache<Errand>, then: impl FnOnce() + Send + 'static) {
    let cache = std::sync::Arc::new(cache);
    let last = cache.clone();
    cache.alloc().unwrap().0 = Some(Box::new(|| {
        drop(last);
        then();
    }));
}

#[test]
fn a_destructor_may_drop_its_own_cache() {
    let heap = new_heap(CONFIG);
    for name in ["last one", "last two", "last three"] {
        // This trim finds the cache still busy.
        leave_to_destructor(ConstructedCache::new(heap, name), || _ = heap.trim());
    }
    heap.trim();
    assert_gone(heap, "last");
    assert_eq!(heap.trim(), 0);
}

#[test]
fn a_cache_that_is_dropped_in_a_full_heap_ends_at_the_next_chance() {
    type Chance = fn(&'static Heap, &mut Vec<Cache<u8>>);
    let chances: [Chance; 4] = [
        |heap, _| _ = heap.trim(),
        |heap, _| _ = heap.release(1),
        |heap, others| others.push(made(heap)),
        |_, others| others.clear(),
    ];
    fn made(heap: &'static Heap) -> Cache<u8> {
        let cache = Cache::new(heap, "other");
        cache.prepare().unwrap();
        cache
    }

    for chance in chances {
        let heap = new_heap(CONFIG);
        let mut others = vec![made(heap)];
        leave_to_destructor(ConstructedCache::new(heap, "pressed"), || ());
        drop(fill(heap));
        assert!(heap.report().to_string().contains("pressed"));
        chance(heap, &mut others);
        assert_gone(heap, "pressed");
    }
}

#[cfg(not(feature = "single-cpu"))]
#[test]
fn a_cache_may_be_dropped_while_another_thread_is_in_its_destructor() {
    let heap = new_heap(CONFIG);
    let cache = ConstructedCache::<Errand>::new(heap, "shared");
    let (enter, entered) = std::sync::mpsc::channel();
    let (leave, left) = std::sync::mpsc::channel::<()>();
    cache.alloc().unwrap().0 = Some(Box::new(move || {
        enter.send(()).unwrap();
        _ = left.recv();
    }));
    let filler = std::thread::spawn(|| drop(fill(heap)));
    entered.recv().unwrap();
    drop(cache);
    heap.trim();
    assert!(heap.report().to_string().contains("shared"));
    drop(leave);
    filler.join().unwrap();
    heap.trim();
    assert_gone(heap, "shared");
}

#[test]
fn caches_that_are_dropped_among_trims_all_end() {
    let heap = new_heap(CONFIG);
    together(|_| {
        for _ in 0..500 {
            let cache = ConstructedCache::<Errand>::new(heap, "brief");
            cache.alloc().unwrap().0 = Some(Box::new(std::thread::yield_now));
            leave_to_destructor(ConstructedCache::new(heap, "brief"), std::thread::yield_now);
            heap.trim();
        }
    });
    heap.trim();
    assert_gone(heap, "brief");
}

/// There are more of each kind than the heap has places for caches that are still to end.
#[test]
fn caches_with_forgotten_objects_keep_no_other_from_ending() {
    let heap = new_heap(CONFIG);
    for _ in 0..100 {
        let cache = ConstructedCache::<Errand>::new(heap, "leaky");
        std::mem::forget(cache.alloc().unwrap());
    }
    for _ in 0..100 {
        leave_to_destructor(ConstructedCache::new(heap, "tidy"), || ());
    }
    heap.trim();
    let report = heap.report().to_string();
    assert!(
        report.contains("leaky") && !report.contains("tidy"),
        "{report}"
    );
    assert_eq!((heap.check(), heap.stat(Metric::BlocksLive)), (Ok(()), 100));
}
