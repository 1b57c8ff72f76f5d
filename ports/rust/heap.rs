//! Starting a heap, giving it memory, and its plain blocks.

use crate::ending::Ending;
use crate::slot::{Claim, Slot};
use crate::{Config, Error, Options, Refused, Region, sys};
use core::alloc::Layout;
use core::cell::UnsafeCell;
use core::ptr::{self, NonNull};

/// A heap, to keep in a `static`. It can be the `#[global_allocator]`.
///
/// Until [`init`](Self::init) has succeeded, every allocation fails and every figure is 0.
pub struct Heap {
    raw: Slot<sys::quarry_t>,
    /// Its holder may write `config`. It is held for good once `raw` is filled.
    starting: Claim,
    config: UnsafeCell<Config>,
    pub(crate) ending: Ending,
}

// SAFETY: Quarry takes calls from any CPU. `config` is `Send` and `Sync`, and no other caller than
// the holder of `starting` reads it before `raw` is filled.
unsafe impl Sync for Heap {}

impl Heap {
    /// A heap that has no memory yet.
    pub const fn new() -> Self {
        Self {
            raw: Slot::new(),
            starting: Claim::new(),
            config: UnsafeCell::new(Config::DEFAULT),
            ending: Ending::new(),
        }
    }

    /// Starts the heap on its first region, which needs 16 KB and 4 KB for each CPU.
    ///
    /// It fails with [`Error::TooSmall`], [`Error::Invalid`] or [`Error::AlreadyStarted`]. After
    /// the first two it may be called again.
    pub fn init(&'static self, region: Region, config: Config) -> Result<(), Refused> {
        if !self.starting.take() {
            let why = Error::AlreadyStarted;
            return Err(Refused { why, region });
        }
        // SAFETY: this caller holds the claim, and no hook can run yet.
        let config = unsafe {
            self.config.get().write(config);
            (*self.config.get()).as_raw()
        };
        let mut raw = ptr::null_mut();
        // SAFETY: the region is ours to give. The hooks' context is static, and after a success it
        // never changes.
        let status =
            unsafe { sys::quarry_init(&mut raw, region.base().cast(), region.size(), &config) };
        if let Err(why) = Error::check(status) {
            self.starting.give_back();
            return Err(Refused { why, region });
        }
        self.raw.fill(raw);
        Ok(())
    }

    /// Gives the heap one more region, at any time. No block spans two regions.
    ///
    /// It fails with [`Error::TooSmall`], [`Error::Overlap`], [`Error::TooMany`],
    /// [`Error::Invalid`] or [`Error::NotStarted`].
    pub fn add_region(&self, region: Region) -> Result<(), Refused> {
        let result = self.call(Err(Error::NotStarted), |heap| {
            // SAFETY: the region is ours to give.
            Error::check(unsafe {
                sys::quarry_add_region(heap, region.base().cast(), region.size())
            })
        });
        result.map_err(|why| Refused { why, region })
    }

    /// An uninitialised block, under constraints that `GlobalAlloc` cannot state. `None` if nothing
    /// fits, or for size 0.
    #[inline(always)]
    #[must_use]
    pub fn allocate(&self, layout: Layout, options: Options) -> Option<NonNull<u8>> {
        let heap = self.as_raw()?.as_ptr();
        let request = options.to_raw(layout.size(), layout.align());
        // SAFETY: Quarry checks a request itself.
        NonNull::new(unsafe { sys::quarry_alloc_with(heap, &request) }.cast())
    }

    /// Resizes a block, in place where it can. After `None` the old block is live and intact.
    ///
    /// # Safety
    ///
    /// As for [`free`](Self::free). After a success, only the result may be used.
    #[inline(always)]
    #[must_use]
    pub unsafe fn reallocate(
        &self,
        block: NonNull<u8>,
        layout: Layout,
        options: Options,
    ) -> Option<NonNull<u8>> {
        let heap = self.owner_of(block.as_ptr());
        let request = options.to_raw(layout.size(), layout.align());
        // SAFETY: the caller owns the block.
        NonNull::new(unsafe { sys::quarry_realloc(heap, block.as_ptr().cast(), &request) }.cast())
    }

    /// Frees a block, on any CPU.
    ///
    /// # Safety
    ///
    /// The caller owns this live block of this heap, and nothing uses it again. Quarry turns most
    /// other addresses into a fault, but not one that it has handed out again.
    #[inline(always)]
    pub unsafe fn free(&self, block: NonNull<u8>) {
        // SAFETY: the caller owns the block.
        unsafe { self.free_raw(block.as_ptr()) }
    }

    /// As `free`, but null is ignored.
    #[inline(always)]
    pub(crate) unsafe fn free_raw(&self, block: *mut u8) {
        // SAFETY: the caller owns the block.
        unsafe { sys::quarry_free(self.owner_of(block), block.cast()) }
    }

    /// Takes back what every CPU has parked, and says how many bytes the pool gained. It stops all
    /// CPUs' allocations while it runs.
    pub fn trim(&self) -> usize {
        // SAFETY: it may be called at any time.
        let trim = || self.call(0, |heap| unsafe { sys::quarry_trim(heap) });
        // The caches come second, since a destructor that the trim runs may drop one.
        let gained = trim();
        if self.end_dropped_caches() {
            return gained + trim();
        }
        gained
    }

    /// Trims, and gives wholly free pieces back to [`Config::pages`] until `bytes` are gone or none
    /// is left. It says how many bytes.
    pub fn release(&self, bytes: usize) -> usize {
        // SAFETY: what must not race with it, `lookup` and `page_tag`, refuses a heap that borrows.
        let release = |bytes| self.call(0, |heap| unsafe { sys::quarry_release(heap, bytes) });
        let gone = release(bytes);
        if self.end_dropped_caches() && gone < bytes {
            return gone + release(bytes - gone);
        }
        gone
    }

    /// The pointer that the calls in [`sys`] take, once the heap has started.
    #[inline]
    pub fn as_raw(&self) -> Option<NonNull<sys::quarry_t>> {
        self.raw.get()
    }

    /// Runs `call` on the started heap, or else gives `unstarted`.
    pub(crate) fn call<R>(&self, unstarted: R, call: impl FnOnce(*mut sys::quarry_t) -> R) -> R {
        self.as_raw().map_or(unstarted, |heap| call(heap.as_ptr()))
    }

    #[inline]
    pub(crate) fn started(&self) -> Option<(*mut sys::quarry_t, &Config)> {
        let heap = self.as_raw()?;
        // SAFETY: `raw` is filled, so nothing writes the config again.
        Some((heap.as_ptr(), unsafe { &*self.config.get() }))
    }

    /// A heap that has not started has no blocks, so any is foreign to it.
    #[inline]
    fn owner_of(&self, block: *mut u8) -> *mut sys::quarry_t {
        self.as_raw().unwrap_or_else(|| foreign(block)).as_ptr()
    }
}

/// It is `extern "C"` so that the panic cannot unwind, which `GlobalAlloc` forbids.
#[cold]
extern "C" fn foreign(block: *mut u8) -> ! {
    panic!("quarry: FOREIGN at {block:p}: the heap has not started");
}

impl Default for Heap {
    fn default() -> Self {
        Self::new()
    }
}
