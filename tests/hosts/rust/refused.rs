//! Safe code that must not compile. Each marked line must get that error, and no other line any.
//! The crate has the feature `unique-cpus`.

use quarry::*;
use std::cell::Cell;
use std::rc::Rc;

static HEAP: Heap = Heap::new();

fn send<T: Send>() {}
fn share<T: Sync>() {}

fn an_object_is_as_tied_to_its_thread_as_its_value() {
    send::<Object<Rc<u8>>>(); // E0277
    share::<Object<Cell<u8>>>(); // E0277
    share::<Constructed<Counter>>(); // E0277
    send::<Object<Cell<u8>>>();
    share::<Cache<Rc<u8>>>();
    share::<ConstructedCache<Counter>>();
}

struct Counter(Cell<u8>);
impl Construct for Counter {
    fn construct() -> Self {
        Self(Cell::new(0))
    }
}

/// Any CPU may drop a constructed object, at any later time.
struct Local(Rc<u8>);
#[rustfmt::skip]
impl Construct for Local { fn construct() -> Self { todo!() } } // E0277

struct Borrower<'a>(&'a u8);
#[rustfmt::skip]
impl Construct for Borrower<'_> { fn construct() -> Self { todo!() } } // E0478

/// Or one user could leave a function that keeps its argument for the next to call with a local.
struct Callback<F>(Option<F>);
impl<F: Send + 'static> Construct for Callback<F> {
    fn construct() -> Self {
        Self(None)
    }
}
type General = Callback<for<'a> fn(&'a u8)>;
type Special = Callback<fn(&'static u8)>;

fn a_constructed_cache_is_invariant(cache: &ConstructedCache<General>) {
    let _: &ConstructedCache<Special> = cache; // E0308
}

fn a_constructed_object_is_invariant(object: Constructed<General>) {
    let _: Constructed<Special> = object; // E0308
}

fn an_object_does_not_outlive_its_cache() {
    let cache = Cache::new(&HEAP, "");
    let _object = cache.alloc(1);
    drop(cache); // E0505
}

fn an_object_does_not_outlive_what_it_borrows() {
    let cache = Cache::new(&HEAP, "");
    let _object;
    let text = String::new();
    _object = cache.alloc(&text).unwrap(); // E0597
}

fn a_started_heap_does_not_move(region: Region) {
    let heap = Heap::new();
    let _ = heap.init(region, Config::DEFAULT); // E0597
}

fn a_region_is_for_good() {
    let mut memory = [0u8; 100];
    let _ = Region::from(&mut memory[..]); // E0597
}

fn a_region_is_given_once(region: Region) {
    let _ = HEAP.add_region(region);
    let _ = HEAP.add_region(region); // E0382
}

fn frames_are_not_split_under_a_borrow(mut frames: Frames) -> u8 {
    let byte = &frames[5000];
    frames.split_off(1); // E0502
    *byte
}

fn frames_that_were_not_zeroed_are_not_bytes() -> u8 {
    HEAP.uninit_frames(1, Options::default()).unwrap()[0] // E0308
}

/// Another crate may have switched the feature on.
struct Modest;
unsafe impl Port for Modest {
    fn cpu() -> u32 {
        0
    }
    fn irq_save() -> usize {
        0
    }
    unsafe fn irq_restore(_: usize) {}
}
port!(Modest); // E0277
