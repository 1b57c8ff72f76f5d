//! A cache of objects that stay constructed while they are free.

use crate::raw_cache::{Hooks, RawCache, object_impls, shared_methods};
use crate::{Heap, Options};
use core::ffi::c_void;
use core::marker::PhantomData;
use core::ptr::NonNull;

/// A type for a [`ConstructedCache`].
///
/// Its `Drop` runs when the heap wants the memory back: in a trim, or inside any allocation without
/// [`Flags::TRY`](crate::Flags::TRY). That may be on any CPU, in an interrupt handler, or after the
/// cache is gone. So the type is `Send` and `'static`, and its `Drop` should take no lock.
pub trait Construct: Send + Sized + 'static {
    /// Builds an object before it is first handed out. It may allocate.
    fn construct() -> Self;

    /// Makes the cache type-stable, for lock-free readers. Its objects are then dropped only when
    /// the cache is trimmed or dropped, and after a call of this, which should wait for the readers.
    const QUIESCE: Option<fn()> = None;
}

/// A cache whose objects are built once, and come back as their last user left them. It can be a
/// `static`. A `T` above 1 MiB does not compile.
///
/// Dropping the cache drops its objects, but does not wait for one that some allocation or trim is
/// dropping just then. The heap ends the cache after that, when it next trims, releases, or makes or
/// drops a cache.
///
/// An object that was forgotten keeps its slab and the cache's bookkeeping for good.
pub struct ConstructedCache<T: Construct> {
    raw: RawCache,
    /// Values go both in and out, so `T` must be invariant, as in a `Cell`.
    objects: PhantomData<fn(T) -> T>,
}

unsafe extern "C" fn construct<T: Construct>(_: *mut c_void, object: *mut c_void) {
    // SAFETY: Quarry passes room for a `T` that nothing else uses.
    unsafe { object.cast::<T>().write(T::construct()) }
}

unsafe extern "C" fn destruct<T: Construct>(_: *mut c_void, object: *mut c_void) {
    // SAFETY: Quarry passes each constructed object once, when it is free.
    unsafe { object.cast::<T>().drop_in_place() }
}

extern "C" fn quiesce<T: Construct>(_: *mut c_void) {
    if let Some(hook) = T::QUIESCE {
        hook();
    }
}

impl<T: Construct> ConstructedCache<T> {
    /// The report shows up to 31 bytes of the name.
    pub const fn new(heap: &'static Heap, name: &'static str) -> Self {
        Self::below(heap, name, 0)
    }

    /// The same, with every object wholly under an address.
    pub const fn below(heap: &'static Heap, name: &'static str, address: usize) -> Self {
        let mut hooks = Hooks::NONE;
        hooks.construct = Some(construct::<T>);
        if core::mem::needs_drop::<T>() {
            hooks.destruct = Some(destruct::<T>);
        }
        if T::QUIESCE.is_some() {
            hooks.quiesce = Some(quiesce::<T>);
        }
        Self {
            // SAFETY: the hooks are for `T`, which is `Send` and `'static`.
            raw: unsafe { RawCache::new::<T>(heap, name, address, hooks) },
            objects: PhantomData,
        }
    }

    /// An object, new or used. `None` if there is no memory.
    #[inline(always)]
    pub fn alloc(&self) -> Option<Constructed<'_, T>> {
        self.alloc_with(Options::default())
    }

    /// The same, under constraints.
    #[inline(always)]
    pub fn alloc_with(&self, options: Options) -> Option<Constructed<'_, T>> {
        let object = self.raw.alloc(options)?;
        // SAFETY: it is ours, and Quarry never writes to an object that it has had constructed.
        Some(unsafe { Constructed::from_raw(self, object.cast()) })
    }

    shared_methods!();
}

/// An object of a [`ConstructedCache`]. Dropping this gives it back as it is.
pub struct Constructed<'c, T: Construct> {
    cache: &'c ConstructedCache<T>,
    value: NonNull<T>,
}

object_impls!(Constructed, ConstructedCache, Construct);

impl<T: Construct> Drop for Constructed<'_, T> {
    fn drop(&mut self) {
        // SAFETY: this owns the object, which still holds a valid value.
        unsafe { self.cache.raw.free(self.value.cast()) }
    }
}
