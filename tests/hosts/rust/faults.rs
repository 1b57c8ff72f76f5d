//! Bad frees, and panics inside the allocator.

use crate::*;
use quarry::{Cache, Construct, ConstructedCache, Error, Fault, Object};
use std::alloc::{GlobalAlloc, Layout};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::ptr::NonNull;

const SIGABRT: i32 = 6;
const LAYOUT: Layout = Layout::new::<[u8; 64]>();

/// Runs the test that calls it again, in a child. There `deed` must print the message and abort,
/// although this program unwinds, and is ready to catch a panic.
fn aborts(test: &str, message: &str, deed: fn()) {
    if std::env::var_os("IS_CHILD").is_some() {
        let _ = std::panic::catch_unwind(deed);
        std::process::exit(0);
    }
    let child = Command::new("sh")
        .args(["-c", r#"ulimit -c 0 && exec "$@""#, "sh"])
        .arg(std::env::current_exe().unwrap())
        .args([
            &format!("faults::{test}"),
            "--exact",
            "--nocapture",
            "--test-threads=1",
        ])
        .env("IS_CHILD", "1")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&child.stderr);
    assert!(printed.contains(message), "{printed}");
    assert_eq!(child.status.signal(), Some(SIGABRT), "{printed}");
}

macro_rules! aborts {
    ($test:ident, $message:literal, $deed:expr) => {
        #[test]
        fn $test() {
            aborts(stringify!($test), $message, $deed);
        }
    };
}

aborts!(a_double_free, "quarry: NOT_LIVE at 0x", || unsafe {
    let block = GLOBAL.alloc(LAYOUT);
    GLOBAL.dealloc(block, LAYOUT);
    GLOBAL.dealloc(block, LAYOUT);
});

aborts!(
    a_realloc_inside_a_block,
    "quarry: INTERIOR at 0x",
    || unsafe {
        GLOBAL.realloc(GLOBAL.alloc(LAYOUT).add(8), LAYOUT, 8);
    }
);

aborts!(
    a_free_before_the_start,
    "quarry: FOREIGN at 0x",
    || unsafe {
        Heap::new().dealloc(GLOBAL.alloc(LAYOUT), LAYOUT);
    }
);

aborts!(
    a_free_to_another_cache,
    "quarry: WRONG_CACHE at 0x",
    || unsafe {
        let [first, second] = [(); 2].map(|()| Cache::new(&GLOBAL, ""));
        second.prepare().unwrap();
        Object::from_raw(&second, Object::into_raw(first.alloc(1).unwrap()));
    }
);

aborts!(
    a_free_to_an_unused_cache,
    "quarry: WRONG_CACHE at 0x",
    || unsafe {
        Object::from_raw(&Cache::<u8>::new(&GLOBAL, ""), NonNull::dangling());
    }
);

aborts!(a_panic_in_a_hook, "from the hook", || unsafe {
    let on_fault: fn(&Fault) = |_| panic!("from the hook");
    new_heap(Config {
        on_fault: Some(on_fault),
        ..CONFIG
    })
    .free(NonNull::dangling());
});

aborts!(a_panic_in_a_constructor, "from the constructor", || {
    struct Never;
    impl Construct for Never {
        fn construct() -> Self {
            panic!("from the constructor");
        }
    }
    ConstructedCache::<Never>::new(&GLOBAL, "").alloc();
});

#[test]
fn on_fault_is_told_and_the_bad_call_does_nothing() {
    thread_local!(static SEEN: Cell<Option<Fault>> = const { Cell::new(None) });
    let heap = new_heap(Config {
        on_fault: Some(|fault| SEEN.set(Some(*fault))),
        ..CONFIG
    });
    unsafe {
        let block = heap.alloc(LAYOUT);
        heap.dealloc(block.add(5), LAYOUT);
        let fault = SEEN.take().unwrap();
        assert_eq!(
            (fault.why, fault.address),
            (Error::Interior, block.add(5).cast_const())
        );
        assert_eq!(
            fault.block.map(|found| (found.base, found.size)),
            Some((block, 64))
        );

        heap.dealloc(block, LAYOUT);
        assert_eq!(SEEN.take(), None);
        heap.dealloc(block, LAYOUT);
        assert_eq!(SEEN.take().unwrap().why, Error::NotLive);
        heap.free(NonNull::dangling());
        assert_eq!(
            SEEN.take().map(|fault| (fault.why, fault.block)),
            Some((Error::Foreign, None))
        );
    }
    assert_empty(heap);
}

#[cfg(feature = "debug")]
#[test]
fn the_debug_build_finds_stray_writes() {
    for (is_freed, offset, why) in [
        (false, 64, Error::Overflow),
        (true, 0, Error::WriteAfterFree),
    ] {
        let heap = new_heap(CONFIG);
        unsafe {
            let block = heap.alloc(LAYOUT);
            if is_freed {
                heap.dealloc(block, LAYOUT);
            }
            block.add(offset).write_volatile(1);
        }
        assert_eq!(heap.check(), Err(why));
    }
}
