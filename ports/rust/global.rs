//! The heap as the `#[global_allocator]`.

use crate::{FRAME_SIZE, Flags, Heap, sys};
use core::alloc::{GlobalAlloc, Layout};
use core::ptr::{self, NonNull};

/// `quarry_alloc` aligns a block to this, or to the largest power of two within its size.
const NATURAL_ALIGN: usize = 16;

impl Heap {
    #[inline]
    fn global_flags(&self) -> Flags {
        match self.started() {
            Some((_, config)) if config.global_reclaims => Flags::RECLAIM,
            _ => Flags::NONE,
        }
    }

    /// Quarry leaves a block that shrinks in its class, or on a page. But `shrink_to_fit` is called
    /// to give memory back, so the block moves if that frees half of it, and stops no other CPU.
    ///
    /// The caller owns the block, which has the layout `old`.
    #[inline(always)]
    unsafe fn move_down(
        &self,
        block: NonNull<u8>,
        old: Layout,
        new: Layout,
    ) -> Option<NonNull<u8>> {
        let needed = new.size().max(new.align());
        if needed >= FRAME_SIZE || needed > old.size() / 2 {
            return None;
        }
        let moved = self.allocate(new, Flags::NO_DRAIN.into())?;
        // SAFETY: these are two live blocks, and each has at least the new size.
        unsafe {
            block.copy_to_nonoverlapping(moved, new.size());
            self.free(block);
        }
        Some(moved)
    }
}

#[inline]
fn or_null(block: Option<NonNull<u8>>) -> *mut u8 {
    block.map_or(ptr::null_mut(), NonNull::as_ptr)
}

// SAFETY: each block fits its layout and has one owner, and no panic unwinds out of these.
unsafe impl GlobalAlloc for Heap {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Some((heap, config)) = self.started() else {
            return ptr::null_mut();
        };
        let is_natural = layout.align() <= layout.size().min(NATURAL_ALIGN);
        if is_natural && !config.global_reclaims && !cfg!(feature = "debug") {
            // SAFETY: any size may be asked for.
            return unsafe { sys::quarry_alloc(heap, layout.size()) }.cast();
        }
        or_null(self.allocate(layout, self.global_flags().into()))
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        or_null(self.allocate(layout, (self.global_flags() | Flags::ZERO).into()))
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, _: Layout) {
        // SAFETY: the caller owns the block.
        unsafe { self.free_raw(block) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, old: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller owns the block, and promises that the size makes a layout.
        unsafe {
            let block = NonNull::new_unchecked(block);
            let new = Layout::from_size_align_unchecked(size, old.align());
            if size > old.size() {
                return or_null(self.reallocate(block, new, self.global_flags().into()));
            }
            // Even a smaller size can need a move, since Quarry aligns a power of two to itself.
            // If that fails the old block still serves: a free needs no size.
            let shrunk = self.move_down(block, old, new);
            let shrunk = shrunk.or_else(|| self.reallocate(block, new, Flags::NO_DRAIN.into()));
            shrunk.unwrap_or(block).as_ptr()
        }
    }
}
