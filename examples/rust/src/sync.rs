//! What the CPUs need to work together.

use crate::machine;
use alloc::boxed::Box;
use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, AtomicU32, Ordering};

/// A place for one box, which any CPU may swap without a lock.
pub struct Shelf<T: Send>(AtomicPtr<T>);

impl<T: Send> Shelf<T> {
    pub const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    pub fn swap(&self, new: Option<Box<T>>) -> Option<Box<T>> {
        let new = new.map_or(ptr::null_mut(), Box::into_raw);
        let old = NonNull::new(self.0.swap(new, Ordering::AcqRel))?;
        // SAFETY: it came from a box, and the swap has made this its only owner.
        Some(unsafe { Box::from_raw(old.as_ptr()) })
    }
}

/// Returns once every CPU has called it.
pub fn meet() {
    static ARRIVALS: AtomicU32 = AtomicU32::new(0);
    let round = ARRIVALS.fetch_add(1, Ordering::AcqRel) / machine::cpu_count();
    while ARRIVALS.load(Ordering::Acquire) / machine::cpu_count() == round {
        machine::am_relax();
    }
}
