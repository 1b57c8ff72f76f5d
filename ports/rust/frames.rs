//! Whole pages.

use crate::{Flags, Heap, Options, sys};
use core::alloc::Layout;
use core::fmt;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

/// The bytes in a frame.
pub const FRAME_SIZE: usize = 4096;

/// One or more contiguous frames, which are freed when this is dropped. It dereferences to their
/// bytes: `Byte` is `u8`, or `MaybeUninit<u8>` for frames that were not zeroed.
///
/// They are aligned to a frame. A power of two of them is aligned to its size, up to 2 MiB.
pub struct Frames<Byte = u8> {
    heap: &'static Heap,
    bytes: NonNull<[Byte]>,
}

// SAFETY: it owns its bytes, as a `Box` does, and any CPU may free them.
unsafe impl<Byte: Send> Send for Frames<Byte> {}
// SAFETY: a shared reference gives only shared access to the bytes.
unsafe impl<Byte: Sync> Sync for Frames<Byte> {}

impl Heap {
    /// `count` zeroed frames. `None` if they do not fit, or for 0.
    #[inline(always)]
    pub fn frames(&'static self, count: usize, mut options: Options) -> Option<Frames> {
        options.flags = options.flags | Flags::ZERO;
        let frames = self.uninit_frames(count, options)?;
        // SAFETY: Quarry has zeroed them.
        Some(unsafe { frames.assume_init() })
    }

    /// The same, without the zeroing.
    #[inline(always)]
    pub fn uninit_frames(
        &'static self,
        count: usize,
        options: Options,
    ) -> Option<Frames<MaybeUninit<u8>>> {
        let layout = Layout::from_size_align(count.checked_mul(FRAME_SIZE)?, FRAME_SIZE).ok()?;
        let base = self.allocate(layout, options)?;
        // SAFETY: the block is new, and has that many frames.
        Some(unsafe { Frames::from_raw(self, base, count) })
    }
}

impl Frames<MaybeUninit<u8>> {
    /// Takes back frames that [`into_raw`](Self::into_raw) gave up.
    ///
    /// # Safety
    ///
    /// `base` starts a live block of this heap, of exactly `count` frames, which the caller owns.
    pub unsafe fn from_raw(heap: &'static Heap, base: NonNull<u8>, count: usize) -> Self {
        let bytes = NonNull::slice_from_raw_parts(base.cast(), count * FRAME_SIZE);
        Self { heap, bytes }
    }

    /// The same frames, as plain bytes.
    ///
    /// # Safety
    ///
    /// Every byte has been written.
    pub unsafe fn assume_init(self) -> Frames {
        let (heap, size) = (self.heap, self.bytes.len());
        let bytes = NonNull::slice_from_raw_parts(self.into_raw(), size);
        Frames { heap, bytes }
    }
}

impl<Byte> Frames<Byte> {
    /// How many frames there are.
    pub fn count(&self) -> usize {
        self.bytes.len() / FRAME_SIZE
    }

    /// The first byte, for a page table or a device. It makes no reference to the bytes.
    pub fn base(&self) -> NonNull<u8> {
        self.bytes.cast()
    }

    /// Keeps the first `count` frames, and returns the others, to be freed apart. It needs no
    /// memory. `None`, with nothing changed, if either part would be empty.
    pub fn split_off(&mut self, count: usize) -> Option<Self> {
        if count == 0 || count >= self.count() {
            return None;
        }
        let heap = self.heap.as_raw()?.as_ptr();
        let kept = count * FRAME_SIZE;
        // SAFETY: this owns the block, and nothing borrows its bytes.
        let rest = unsafe { sys::quarry_split(heap, self.bytes.as_ptr().cast(), kept) };
        let rest = NonNull::new(rest.cast())?;
        let bytes = NonNull::slice_from_raw_parts(rest, self.bytes.len() - kept);
        self.bytes = NonNull::slice_from_raw_parts(self.bytes.cast(), kept);
        Some(Self {
            heap: self.heap,
            bytes,
        })
    }

    /// Gives the frames up without freeing them. [`Frames::from_raw`] or [`Heap::free`] takes them.
    #[must_use]
    pub fn into_raw(self) -> NonNull<u8> {
        ManuallyDrop::new(self).base()
    }
}

impl<Byte> Deref for Frames<Byte> {
    type Target = [Byte];

    fn deref(&self) -> &[Byte] {
        // SAFETY: this owns the bytes, and `Byte` says whether they have been written.
        unsafe { self.bytes.as_ref() }
    }
}

impl<Byte> DerefMut for Frames<Byte> {
    fn deref_mut(&mut self) -> &mut [Byte] {
        // SAFETY: as in `deref`.
        unsafe { self.bytes.as_mut() }
    }
}

impl<Byte> Drop for Frames<Byte> {
    fn drop(&mut self) {
        // SAFETY: this owns the block.
        unsafe { self.heap.free(self.base()) }
    }
}

impl<Byte> fmt::Debug for Frames<Byte> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} frames at {:p}", self.count(), self.base())
    }
}
