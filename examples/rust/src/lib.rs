//! A kernel whose CPUs trade collections, allocate in their timer handlers, and fill the RAM.
#![no_std]

extern crate alloc;

mod machine;
mod port;
mod sync;

use alloc::boxed::Box;
use alloc::collections::BTreeMap;
use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::hint::black_box;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use machine::{cpu_count, cpu_current, halt, println};
use quarry::{Cache, Config, Flags, Frames, Heap, Metric, Options, Region, Request, StaticRegion};
use sync::{Shelf, meet};

#[global_allocator]
static HEAP: Heap = Heap::new();

struct Tick {
    cpu: u32,
    serial: usize,
}

static TICKS: Cache<Tick> = Cache::new(&HEAP, "tick");
static TICKS_SEEN: AtomicUsize = AtomicUsize::new(0);

/// Stands for a page cache: memory that the kernel can do without.
static SPARE: Shelf<Frames> = Shelf::new();

fn reclaim(_: &Request, _attempt: u32) -> bool {
    SPARE.swap(None).is_some()
}

/// Runs on the first CPU, before the others start.
fn start(ram: Region, args: &[u8]) {
    let early = Vec::<u8>::new().try_reserve(1).is_ok();
    assert!(!early, "a heap with no memory gave some");

    static BOOT: StaticRegion<{ 256 << 10 }> = StaticRegion::new();
    let config = Config {
        cpus: cpu_count(),
        reserve: 256 << 10,
        reclaim: Some(reclaim),
        global_reclaims: true,
        ..Config::DEFAULT
    };
    HEAP.init(BOOT.take().unwrap(), config).unwrap();
    HEAP.add_region(ram).unwrap();
    TICKS.prepare().unwrap();

    match args {
        b"" => {}
        b"twice" => free_twice(),
        b"leak" => leak(),
        _ => panic!("mainargs may be twice or leak"),
    }
}

/// Every build panics here, with `quarry: NOT_LIVE`.
fn free_twice() {
    let frame = HEAP.frames(1, Options::default()).unwrap().into_raw();
    // SAFETY: none; this is the bug.
    unsafe {
        HEAP.free(frame);
        HEAP.free(frame);
    }
}

/// The debug build's report blames all three blocks on this function.
#[inline(never)]
fn leak() {
    let mut numbers = black_box(Vec::new());
    numbers.push(1u64);
    black_box(numbers.leak());
    black_box(format!("CPU {}", cpu_current()).leak());
    black_box(Box::leak(Box::new(0u32)));
    println!("{}", HEAP.report());
    halt(0);
}

/// The timer's handler. It may interrupt any code, and gets its object even from a full heap.
extern "C" fn on_tick() {
    let serial = TICKS_SEEN.fetch_add(1, Relaxed);
    let tick = Tick {
        cpu: cpu_current(),
        serial,
    };
    let Ok(tick) = TICKS.alloc_with(tick, Flags::URGENT.into()) else {
        panic!("the reserve is gone");
    };
    assert!(tick.cpu == cpu_current() && tick.serial == serial);
}

/// Each CPU adds to whichever map it finds on the shelf, so most blocks are freed by another.
fn trade() {
    static MAPS: [Shelf<BTreeMap<usize, String>>; 8] = [const { Shelf::new() }; 8];
    let mut round = 0;
    while round < 2000 || TICKS_SEEN.load(Relaxed) < 20 {
        round += 1;
        let shelf = &MAPS[round % MAPS.len()];
        let mut map = shelf.swap(None).unwrap_or_default();
        let key = round * 7 % 101;
        let text = map.entry(key).or_default();
        assert!(
            text.split_terminator(' ')
                .all(|word| word.parse() == Ok(key))
        );
        *text += &format!("{key} ");
        map.remove(&(round % 101));
        shelf.swap(Some(map));
        assert!(
            black_box(vec![0u8; round % 5000])
                .iter()
                .all(|&byte| byte == 0)
        );
    }
    meet();
    for shelf in &MAPS {
        shelf.swap(None);
    }
}

/// Takes frames until none is left, which takes back what the other CPUs have parked. A `Vec` then
/// gets its memory from the reclaim hook.
fn fill() {
    let spare = HEAP.frames(256, Options::default()).unwrap();
    SPARE.swap(Some(Box::new(spare)));
    let mut held = Vec::with_capacity(HEAP.stat(Metric::BytesTotal) as usize >> 16);
    while let Some(frames) = HEAP.uninit_frames(16, Options::default()) {
        held.push(frames);
    }
    black_box(vec![1u8; 512 << 10]);
    assert!(SPARE.swap(None).is_none(), "the hook was not asked");
    println!("{} MiB of frames filled the heap", held.len() >> 4);
}

/// Runs on every CPU.
extern "C" fn run_cpu() -> ! {
    // SAFETY: the heap has started, and no lock is held.
    unsafe { machine::iset(true) };
    trade();
    meet();
    if cpu_current() == 0 {
        fill();
    }
    meet();
    // SAFETY: a kernel may mask interrupts.
    unsafe { machine::iset(false) };
    meet();
    while cpu_current() != 0 {
        machine::am_relax();
    }
    HEAP.check().unwrap();
    assert_eq!(HEAP.stat(Metric::BlocksLive), 0);
    println!("{}", HEAP.report());
    let (cpus, ticks) = (cpu_count(), TICKS_SEEN.load(Relaxed));
    let fences = port::FENCES.load(Relaxed);
    println!("{cpus} CPUs, {ticks} ticks and {fences} fences left no block live");
    halt(0)
}
