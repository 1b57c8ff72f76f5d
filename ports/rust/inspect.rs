//! Looking at a heap: its figures, its audit and its report.

use crate::{Block, Error, Heap, sys};
use core::ffi::{CStr, c_char, c_void};
use core::fmt;
use core::mem::MaybeUninit;
use core::sync::atomic::AtomicUsize;

/// A figure of a heap or a cache. At rest, total = live + free + overhead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(u32)]
pub enum Metric {
    /// All regions and borrowed pieces, or a cache's slabs.
    BytesTotal = sys::QUARRY_BYTES_TOTAL,
    /// The live blocks' writable bytes. It walks the heap.
    BytesLive = sys::QUARRY_BYTES_LIVE,
    /// In the pool, in slabs, and parked by CPUs.
    BytesFree = sys::QUARRY_BYTES_FREE,
    /// Bookkeeping and odd ends. It walks the heap.
    BytesOverhead = sys::QUARRY_BYTES_OVERHEAD,
    /// Blocks and objects. It walks the heap.
    BlocksLive = sys::QUARRY_BLOCKS_LIVE,
    /// Well-formed requests that were refused.
    FailedAllocs = sys::QUARRY_FAILED_ALLOCS,
    /// Bytes free in the page pool. It is one load.
    PoolFree = sys::QUARRY_POOL_FREE,
    /// The least that `PoolFree` has been since [`Heap::reset_least_free`].
    PoolLeastFree = sys::QUARRY_POOL_LEAST_FREE,
    /// A size that the pool can serve now.
    PoolLargest = sys::QUARRY_POOL_LARGEST,
}

impl Heap {
    /// One figure.
    pub fn stat(&self, metric: Metric) -> u64 {
        // SAFETY: it may be called at any time.
        self.call(0, |heap| unsafe { sys::quarry_stat(heap, metric as u32) })
    }

    /// Starts [`Metric::PoolLeastFree`] again from [`Metric::PoolFree`].
    pub fn reset_least_free(&self) {
        // SAFETY: it may be called at any time.
        self.call((), |heap| unsafe { sys::quarry_reset_least_free(heap) });
    }

    /// Audits the bookkeeping. The debug build also looks for stray writes.
    pub fn check(&self) -> Result<(), Error> {
        // SAFETY: it may be called at any time.
        Error::check(self.call(sys::QUARRY_OK, |heap| unsafe { sys::quarry_check(heap) }))
    }

    /// The heap's state for people, to format with `{}`. The writer may allocate.
    pub fn report(&self) -> Report<'_> {
        Report(self)
    }

    /// In the debug build, the `n`th allocation from now fails, once; 0 cancels.
    pub fn fail_nth(&self, n: u64) {
        // SAFETY: it may be called at any time.
        self.call((), |heap| unsafe { sys::quarry_fail_nth(heap, n) });
    }

    /// The live block that holds an address.
    ///
    /// # Panics
    ///
    /// If the heap borrows its pages, since a piece could leave while it is being looked at. There,
    /// [`sys::quarry_lookup`] takes an address that is known to be live.
    pub fn lookup(&self, address: *const u8) -> Option<Block> {
        let heap = self.with_fixed_pages()?;
        let mut block = MaybeUninit::zeroed();
        // SAFETY: no piece can leave, and all zeroes is a valid `quarry_block`.
        unsafe {
            let is_found = sys::quarry_lookup(heap, address.cast(), block.as_mut_ptr());
            Block::from_raw(block.assume_init_ref()).filter(|_| is_found)
        }
    }

    /// The kernel's own word for the page that holds an address, such as a count of references. It
    /// starts as 0, and the heap never touches it again. `None` for an address that the heap never
    /// hands out, or without [`Config::page_tags`](crate::Config::page_tags).
    ///
    /// # Panics
    ///
    /// If the heap borrows its pages, since a tag leaves with its piece. There,
    /// [`sys::quarry_page_tag`] takes an address that is known to be live.
    pub fn page_tag(&self, address: *const u8) -> Option<&AtomicUsize> {
        let heap = self.with_fixed_pages()?;
        // SAFETY: a region's tags last for good, are aligned, and are only ever shared as atomics.
        unsafe {
            let tag = sys::quarry_page_tag(heap, address.cast());
            tag.cast::<AtomicUsize>().as_ref()
        }
    }

    #[track_caller]
    fn with_fixed_pages(&self) -> Option<*mut sys::quarry_t> {
        let (heap, config) = self.started()?;
        assert!(
            config.pages.is_none(),
            "quarry: lookup and page_tag are not for a heap that borrows"
        );
        Some(heap)
    }
}

/// See [`Heap::report`].
#[must_use]
pub struct Report<'a>(&'a Heap);

/// Quarry cannot stop in the middle of a report, so the first error waits here.
struct Printer<'a> {
    out: &'a mut dyn fmt::Write,
    result: fmt::Result,
}

unsafe extern "C" fn print(context: *mut c_void, text: *const c_char) {
    // SAFETY: the context is the printer of `Report::fmt`, and Quarry passes a C string.
    let (printer, text) = unsafe { (&mut *context.cast::<Printer>(), CStr::from_ptr(text)) };
    // A cache that was made through `sys` may have any bytes in its name.
    for chunk in text.to_bytes().utf8_chunks() {
        let rest = if chunk.invalid().is_empty() { "" } else { "?" };
        printer.result = printer
            .result
            .and_then(|()| write!(printer.out, "{}{rest}", chunk.valid()));
    }
}

impl fmt::Display for Report<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(heap) = self.0.as_raw() else {
            return out.write_str("quarry: the heap has not started\n");
        };
        let mut printer = Printer {
            out,
            result: Ok(()),
        };
        // SAFETY: it may be called at any time, and uses the printer only during the call.
        unsafe { sys::quarry_report(heap.as_ptr(), print, (&raw mut printer).cast()) };
        printer.result
    }
}
