//! The constraints of an allocation.

use crate::{port, sys};
use core::ops::BitOr;

/// How hard an allocation tries. Combine them with `|`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(u32);

impl Flags {
    /// No flag.
    pub const NONE: Self = Self(0);
    /// Asks [`Config::reclaim`](crate::Config::reclaim) before failing. With `TRY`, always fails.
    pub const RECLAIM: Self = Self(sys::QUARRY_RECLAIM);
    /// Stops no other CPU, and calls no hook but an object's constructor.
    pub const TRY: Self = Self(sys::QUARRY_TRY);
    /// May use [the reserve](crate::Config::reserve).
    pub const URGENT: Self = Self(sys::QUARRY_URGENT);
    /// Stops no other CPU, but does call the hooks.
    pub const NO_DRAIN: Self = Self(sys::QUARRY_NO_DRAIN);

    pub(crate) const ZERO: Self = Self(sys::QUARRY_ZERO);

    /// Whether all of `other` are set.
    pub const fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// What an allocation asks for beyond its size. A zero field asks for nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// A power of two, which only ever raises the alignment. It does not count for an object.
    pub align: usize,
    /// The whole block lies under this address. An object gets it only from a cache that has a
    /// limit at least as low.
    pub below: usize,
    /// How hard to try.
    pub flags: Flags,
    /// A word of the kernel's own, which Quarry only hands to the hooks.
    pub host: usize,
}

impl From<Flags> for Options {
    #[inline]
    fn from(flags: Flags) -> Self {
        Self {
            flags,
            ..Self::default()
        }
    }
}

impl Options {
    /// The larger alignment meets both, or else is no power of two, which Quarry refuses.
    #[inline(always)]
    pub(crate) fn to_raw(self, size: usize, align: usize) -> sys::quarry_request {
        sys::quarry_request {
            size,
            align: align.max(self.align),
            below: self.below,
            flags: self.flags.0,
            caller: port::caller(),
            host: self.host,
        }
    }
}

/// The allocation on whose behalf a hook is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Request {
    /// In bytes.
    pub size: usize,
    /// Its constraints.
    pub options: Options,
}

impl Request {
    pub(crate) fn from_raw(request: &sys::quarry_request) -> Self {
        let options = Options {
            align: request.align,
            below: request.below,
            flags: Flags(request.flags & !sys::QUARRY_ZERO),
            host: request.host,
        };
        Self {
            size: request.size,
            options,
        }
    }
}
