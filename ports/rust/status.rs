//! Errors, and the faults that a bad call raises.

use crate::sys;
use core::fmt;

/// Why a call was refused, or what a fault or an audit found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The config or the region makes no sense.
    Invalid,
    /// The region is too small, or the heap has no room for a cache.
    TooSmall,
    /// The heap already has part of the region.
    Overlap,
    /// The heap already has 512 regions.
    TooMany,
    /// The address is not in the heap.
    Foreign,
    /// The address is inside a live block, past its start.
    Interior,
    /// No live block is there: it was freed already, or never allocated.
    NotLive,
    /// The bookkeeping contradicts itself.
    Corrupt,
    /// Debug build: a write went past the requested size.
    Overflow,
    /// Debug build: a freed block was written to.
    WriteAfterFree,
    /// The cache still has a live object.
    Busy,
    /// The block is live, but is no object of this cache.
    WrongCache,
    /// [`Heap::init`](crate::Heap::init) has not succeeded yet.
    NotStarted,
    /// [`Heap::init`](crate::Heap::init) has succeeded before, or is running.
    AlreadyStarted,
}

impl Error {
    pub(crate) fn check(status: sys::quarry_status) -> Result<(), Self> {
        match status {
            sys::QUARRY_OK => Ok(()),
            _ => Err(Self::from_raw(status)),
        }
    }

    fn from_raw(status: sys::quarry_status) -> Self {
        match status {
            sys::QUARRY_TOO_SMALL => Self::TooSmall,
            sys::QUARRY_OVERLAP => Self::Overlap,
            sys::QUARRY_TOO_MANY => Self::TooMany,
            sys::QUARRY_FOREIGN => Self::Foreign,
            sys::QUARRY_INTERIOR => Self::Interior,
            sys::QUARRY_NOT_LIVE => Self::NotLive,
            sys::QUARRY_CORRUPT => Self::Corrupt,
            sys::QUARRY_OVERFLOW => Self::Overflow,
            sys::QUARRY_WRITE_AFTER_FREE => Self::WriteAfterFree,
            sys::QUARRY_BUSY => Self::Busy,
            sys::QUARRY_WRONG_CACHE => Self::WrongCache,
            _ => Self::Invalid,
        }
    }
}

/// The name that Quarry's messages and manual use, such as `NOT_LIVE`.
impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Invalid => "INVALID",
            Self::TooSmall => "TOO_SMALL",
            Self::Overlap => "OVERLAP",
            Self::TooMany => "TOO_MANY",
            Self::Foreign => "FOREIGN",
            Self::Interior => "INTERIOR",
            Self::NotLive => "NOT_LIVE",
            Self::Corrupt => "CORRUPT",
            Self::Overflow => "OVERFLOW",
            Self::WriteAfterFree => "WRITE_AFTER_FREE",
            Self::Busy => "BUSY",
            Self::WrongCache => "WRONG_CACHE",
            Self::NotStarted => "NOT_STARTED",
            Self::AlreadyStarted => "ALREADY_STARTED",
        })
    }
}

impl core::error::Error for Error {}

/// Where a call came from. Only the debug build knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Site {
    /// A return address.
    pub caller: usize,
    /// The CPU that made the call.
    pub cpu: u32,
}

impl Site {
    fn from_raw(site: &sys::quarry_site) -> Option<Self> {
        (!site.caller.is_null()).then_some(Self {
            caller: site.caller.addr(),
            cpu: site.cpu,
        })
    }
}

/// What the heap knew of a block when it was asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    /// Its first byte.
    pub base: *mut u8,
    /// Its writable bytes; in the debug build, the size requested.
    pub size: usize,
    /// Who allocated it.
    pub allocated: Option<Site>,
    /// Who freed it.
    pub freed: Option<Site>,
}

impl Block {
    pub(crate) fn from_raw(block: &sys::quarry_block) -> Option<Self> {
        (!block.base.is_null()).then(|| Self {
            base: block.base.cast(),
            size: block.size,
            allocated: Site::from_raw(&block.allocated),
            freed: Site::from_raw(&block.freed),
        })
    }
}

/// A bad call, or damage that the debug build has found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    /// What is wrong.
    pub why: Error,
    /// Where.
    pub address: *const u8,
    /// The block at that address, if one is known.
    pub block: Option<Block>,
}

impl Fault {
    pub(crate) fn from_raw(fault: &sys::quarry_fault) -> Self {
        Self {
            why: Error::from_raw(fault.why),
            address: fault.address.cast(),
            block: Block::from_raw(&fault.block),
        }
    }
}
