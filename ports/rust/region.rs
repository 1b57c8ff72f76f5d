//! Memory that a heap can be given.

use crate::Error;
use crate::slot::Claim;
use core::cell::UnsafeCell;
use core::fmt;
use core::mem::MaybeUninit;

/// The sole right, for good, to a range of RAM. It may hold garbage, and need not be aligned.
///
/// Safe code gets one from a [`StaticRegion`], or from a `&'static mut` slice of bytes.
#[derive(Debug)]
pub struct Region {
    base: *mut u8,
    size: usize,
}

// SAFETY: it owns its memory, as a `&'static mut [u8]` does.
unsafe impl Send for Region {}
// SAFETY: a shared reference gives no access to the memory.
unsafe impl Sync for Region {}

impl Region {
    /// The `size` bytes from `base`, such as an entry of the firmware's memory map.
    ///
    /// # Safety
    ///
    /// From when a heap accepts them, and for good, they are mapped, readable and writable on every
    /// CPU, and nothing else uses them. So cut out the kernel's image, its stacks and its initrd.
    pub const unsafe fn from_raw(base: *mut u8, size: usize) -> Self {
        Self { base, size }
    }

    /// Its first byte.
    pub const fn base(&self) -> *mut u8 {
        self.base
    }

    /// In bytes.
    pub const fn size(&self) -> usize {
        self.size
    }
}

impl From<&'static mut [MaybeUninit<u8>]> for Region {
    fn from(memory: &'static mut [MaybeUninit<u8>]) -> Self {
        let size = memory.len();
        // SAFETY: the only reference to the memory ends here.
        unsafe { Self::from_raw(memory.as_mut_ptr().cast(), size) }
    }
}

impl From<&'static mut [u8]> for Region {
    fn from(memory: &'static mut [u8]) -> Self {
        let size = memory.len();
        // SAFETY: the only reference to the memory ends here.
        unsafe { Self::from_raw(memory.as_mut_ptr(), size) }
    }
}

/// `SIZE` bytes in a `static`, to start a heap on before the memory map is known.
pub struct StaticRegion<const SIZE: usize> {
    claim: Claim,
    memory: UnsafeCell<MaybeUninit<[u8; SIZE]>>,
}

// SAFETY: only the one caller who wins the claim gets at the memory.
unsafe impl<const SIZE: usize> Sync for StaticRegion<SIZE> {}

impl<const SIZE: usize> StaticRegion<SIZE> {
    /// It takes no room in the kernel's file.
    pub const fn new() -> Self {
        Self {
            claim: Claim::new(),
            memory: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// The memory, for the first caller only.
    pub fn take(&'static self) -> Option<Region> {
        // SAFETY: the memory lasts for good, and the claim is never given back.
        let region = || unsafe { Region::from_raw(self.memory.get().cast(), SIZE) };
        self.claim.take().then(region)
    }
}

impl<const SIZE: usize> Default for StaticRegion<SIZE> {
    fn default() -> Self {
        Self::new()
    }
}

/// A region that a heap did not take. Nothing has been written to it.
#[derive(Debug)]
pub struct Refused {
    /// The reason.
    pub why: Error,
    /// The region, to use elsewhere.
    pub region: Region,
}

impl fmt::Display for Refused {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Region { base, size } = self.region;
        write!(out, "{}: the region of {size} bytes at {base:p}", self.why)
    }
}

impl core::error::Error for Refused {}
