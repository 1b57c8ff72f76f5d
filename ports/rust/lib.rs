//! Quarry, a memory allocator for multi-CPU kernels.
//!
//! A kernel implements [`Port`], names it with [`port!`], and gives a static [`Heap`] a [`Region`]
//! of RAM. That heap can be the `#[global_allocator]`, and also serves [`Frames`], a [`Cache`] and
//! a [`ConstructedCache`]. Every call may be made on any CPU, and from an interrupt handler.
//!
//! Nothing unwinds through the allocator. A bad free panics with Quarry's message; where panics
//! unwind, that one aborts instead, as does one in a hook, in the port or in the report's writer.
//!
//! | Feature | |
//! |---|---|
//! | `single-cpu` | The port is a [`SingleCpu`]. There is no atomic read-modify-write. |
//! | `unique-cpus` | The port is a [`UniqueCpus`]. The fast paths take no lock. |
//! | `fence` | The port is a [`Fence`]. The fast paths have no barrier either. |
//! | `debug` | The debug build: it finds stray writes, and records who allocated each block. |
#![no_std]

mod cache;
mod config;
mod constructed;
mod ending;
mod frames;
mod global;
mod heap;
mod inspect;
#[doc(hidden)]
pub mod port;
mod raw_cache;
mod region;
mod request;
mod slot;
mod status;
pub mod sys;

pub use cache::{Cache, Object};
pub use config::{Config, LowWater, PageSource};
pub use constructed::{Construct, Constructed, ConstructedCache};
pub use frames::{FRAME_SIZE, Frames};
pub use heap::Heap;
pub use inspect::{Metric, Report};
pub use port::{Fence, Port, SingleCpu, UniqueCpus};
pub use region::{Refused, Region, StaticRegion};
pub use request::{Flags, Options, Request};
pub use status::{Block, Error, Fault, Site};
