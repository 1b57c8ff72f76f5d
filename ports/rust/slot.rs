//! A pointer that several CPUs may try to set at once.

use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, Ordering};

/// Whoever finds it filled also sees all that was written before it was filled.
pub(crate) struct Slot<T>(AtomicPtr<T>);

impl<T> Slot<T> {
    pub(crate) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<NonNull<T>> {
        NonNull::new(self.0.load(Ordering::Acquire))
    }

    /// False, with nothing changed, if it is filled already.
    pub(crate) fn fill(&self, value: *mut T) -> bool {
        self.replace(ptr::null_mut(), value)
    }

    /// False, with nothing changed, unless it holds `old`.
    #[cfg(not(feature = "single-cpu"))]
    pub(crate) fn replace(&self, old: *mut T, new: *mut T) -> bool {
        self.0
            .compare_exchange(old, new, Ordering::AcqRel, Ordering::Acquire)
            .is_ok()
    }

    /// The same, for a CPU that may have no compare-and-swap.
    #[cfg(feature = "single-cpu")]
    pub(crate) fn replace(&self, old: *mut T, new: *mut T) -> bool {
        crate::port::masked(|| {
            let holds_old = self.0.load(Ordering::Acquire) == old;
            if holds_old {
                self.0.store(new, Ordering::Release);
            }
            holds_old
        })
    }
}

/// A right that one caller at a time can hold.
pub(crate) struct Claim(Slot<()>);

impl Claim {
    pub(crate) const fn new() -> Self {
        Self(Slot::new())
    }

    pub(crate) fn take(&self) -> bool {
        self.0.fill(ptr::dangling_mut())
    }

    pub(crate) fn give_back(&self) {
        self.0.0.store(ptr::null_mut(), Ordering::Release);
    }
}
