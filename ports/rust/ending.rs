//! Ending a cache that is dropped while one of its destructors is running.
//!
//! Quarry refuses to destroy such a cache. The drop cannot wait for that destructor, which may be its
//! caller, or the code that it interrupted. So the heap keeps the cache, and tries again later. That
//! needs no memory, since destructors mostly run when the heap is full.

use crate::slot::Slot;
use crate::{Heap, sys};
use core::ptr::{self, NonNull};

const PLACES: usize = 64;

/// Marks a place whose cache some caller is trying to destroy.
const TAKEN: *mut sys::quarry_cache_t = ptr::without_provenance_mut(1);

/// The dropped caches of a heap that are still to be destroyed. None is type-stable, so destroying
/// one never waits for readers.
pub(crate) struct Ending([Slot<sys::quarry_cache_t>; PLACES]);

impl Ending {
    pub(crate) const fn new() -> Self {
        Self([const { Slot::new() }; PLACES])
    }
}

impl Heap {
    /// The caller gives up the cache, which has no live object. This waits only if every place has a
    /// cache whose destructor is still running. One thread cannot nest that many, so some
    /// run on other threads, and will finish.
    pub(crate) unsafe fn end_later(&self, cache: NonNull<sys::quarry_cache_t>) {
        while !self.ending.0.iter().any(|place| place.fill(cache.as_ptr())) {
            self.end_dropped_caches();
        }
    }

    /// Destroys the dropped caches whose destructors have finished, and says whether there was one.
    /// It stops other CPUs for each that it tries.
    pub(crate) fn end_dropped_caches(&self) -> bool {
        let mut has_ended = false;
        for place in &self.ending.0 {
            let Some(cache) = place.get().map(NonNull::as_ptr) else {
                continue;
            };
            if cache == TAKEN || !place.replace(cache, TAKEN) {
                continue;
            }
            // SAFETY: whoever has taken a cache from its place owns it.
            let ends = unsafe { sys::quarry_cache_destroy(cache) } == sys::QUARRY_OK;
            place.replace(TAKEN, if ends { ptr::null_mut() } else { cache });
            has_ended |= ends;
        }
        has_ended
    }
}
