//! The port for a process, and what the tests share.

mod blocks;
mod caches;
mod faults;
mod frames;
mod hooks;
mod regions;

use quarry::{Config, Heap, Metric, Port, Region, StaticRegion};
use std::cell::Cell;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

const MIB: usize = 1 << 20;
const IS_DEBUG: bool = cfg!(feature = "debug");

/// With `single-cpu`, run the tests with `--test-threads=1`.
const THREADS: usize = if cfg!(feature = "single-cpu") { 1 } else { 4 };

/// A thread never gives its number back. Without `unique-cpus` they share two.
const CPUS: u32 = match (cfg!(feature = "single-cpu"), cfg!(feature = "unique-cpus")) {
    (true, _) => 1,
    (_, true) => 100,
    _ => 2,
};
const CONFIG: Config = Config {
    cpus: CPUS,
    ..Config::DEFAULT
};

thread_local! {
    static NUMBER: u32 = {
        static NEXT: AtomicU32 = AtomicU32::new(0);
        NEXT.fetch_add(1, Relaxed)
    };
    static MASKS: Cell<usize> = const { Cell::new(0) };
    static CALLER: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Threads;

quarry::port!(Threads);

unsafe impl Port for Threads {
    fn cpu() -> u32 {
        assert!(MASKS.get() > 0);
        NUMBER.with(|number| *number)
    }

    fn irq_save() -> usize {
        MASKS.replace(MASKS.get() + 1)
    }

    unsafe fn irq_restore(state: usize) {
        assert_eq!(MASKS.replace(state), state + 1);
    }

    fn relax() {
        std::thread::yield_now();
    }

    fn caller() -> Option<usize> {
        CALLER.get()
    }
}

unsafe impl quarry::UniqueCpus for Threads {}

#[cfg(feature = "single-cpu")]
unsafe impl quarry::SingleCpu for Threads {}

#[global_allocator]
static GLOBAL: Heap = Heap::new();

/// The test harness allocates before any test runs.
#[used]
#[unsafe(link_section = ".init_array")]
static START: extern "C" fn() = {
    extern "C" fn start() {
        static MEMORY: StaticRegion<{ 64 * MIB }> = StaticRegion::new();
        GLOBAL.init(MEMORY.take().unwrap(), CONFIG).unwrap();
    }
    start
};

/// Memory that holds garbage, from outside every heap.
fn region(size: usize) -> Region {
    use std::alloc::{GlobalAlloc, Layout, System};
    unsafe {
        let base = System.alloc(Layout::from_size_align(size, 1).unwrap());
        assert!(!base.is_null());
        base.write_bytes(0xa5, size);
        Region::from_raw(base, size)
    }
}

fn start(heap: &'static Heap, config: Config) -> &'static Heap {
    heap.init(region(4 * MIB), config).unwrap();
    heap
}

fn new_heap(config: Config) -> &'static Heap {
    start(Box::leak(Box::default()), config)
}

/// Takes every frame, so that any allocation fails while the result lives.
fn fill(heap: &'static Heap) -> Vec<quarry::Frames<std::mem::MaybeUninit<u8>>> {
    std::iter::from_fn(|| heap.uninit_frames(1, Default::default())).collect()
}

#[track_caller]
fn assert_empty(heap: &Heap) {
    assert_eq!(heap.check(), Ok(()));
    assert_eq!(heap.stat(Metric::BlocksLive), 0);
}

/// Runs `work` on each of `THREADS` threads at once.
fn together(work: impl Fn(usize) + Sync) {
    let barrier = std::sync::Barrier::new(THREADS);
    let run = |index| {
        barrier.wait();
        work(index);
    };
    std::thread::scope(|scope| {
        for index in 1..THREADS {
            scope.spawn(move || run(index));
        }
        run(0);
    });
}
