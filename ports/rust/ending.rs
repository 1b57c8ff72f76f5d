//! Ending a cache that is dropped while one of its destructors is running.
//!
//! Quarry refuses to destroy such a cache. The drop cannot wait, since the destructor may be its
//! caller, or the code that it interrupted. So the cache goes on its heap's list, for later.

use crate::slot::Slot;
use crate::{Heap, Options, sys};
use core::alloc::Layout;
use core::ptr::{self, NonNull};

/// A cache's place on the list. It is taken when the cache is made, so that a drop needs no memory.
pub(crate) struct Entry {
    cache: *mut sys::quarry_cache_t,
    next: *mut Entry,
}

impl Entry {
    /// The debug build's report blames the block on this function, so that nobody takes it for a
    /// leak of the cache's first user.
    #[inline(never)]
    pub(crate) fn for_constructed_cache(heap: &Heap) -> Option<NonNull<Self>> {
        let layout = Layout::new::<Self>();
        let mut request = Options::default().to_raw(layout.size(), layout.align());
        request.caller = ptr::null();
        // SAFETY: Quarry checks a request itself.
        NonNull::new(unsafe { sys::quarry_alloc_with(heap.as_raw()?.as_ptr(), &request) }.cast())
    }
}

/// The dropped caches of a heap that are still to be destroyed. None is type-stable, so destroying
/// one never waits for readers.
///
/// Entries join one at a time and leave all at once, so the list needs no lock.
pub(crate) struct Ending(Slot<Entry>);

impl Ending {
    pub(crate) const fn new() -> Self {
        Self(Slot::new())
    }

    /// The caller gives up the entry, and the cache, which has no live object.
    pub(crate) unsafe fn add(&self, entry: NonNull<Entry>, cache: *mut sys::quarry_cache_t) {
        loop {
            let next = self.0.as_ptr();
            // SAFETY: nobody else sees the entry until it is on the list.
            unsafe { entry.write(Entry { cache, next }) };
            if self.0.replace(next, entry.as_ptr()) {
                return;
            }
        }
    }

    fn take_all(&self) -> *mut Entry {
        loop {
            let first = self.0.as_ptr();
            if first.is_null() || self.0.replace(first, ptr::null_mut()) {
                return first;
            }
        }
    }
}

impl Heap {
    /// Destroys the dropped caches whose destructors have finished, and says whether there was one.
    /// Unless the list is empty, it stops other CPUs.
    pub(crate) fn end_dropped_caches(&self) -> bool {
        let mut has_ended = false;
        let mut rest = self.ending.take_all();
        while let Some(entry) = NonNull::new(rest) {
            // SAFETY: whoever takes an entry off the list owns it and its cache.
            unsafe {
                let Entry { cache, next } = entry.read();
                rest = next;
                if sys::quarry_cache_destroy(cache) == sys::QUARRY_OK {
                    self.free(entry.cast());
                    has_ended = true;
                } else {
                    self.ending.add(entry, cache);
                }
            }
        }
        has_ended
    }
}
