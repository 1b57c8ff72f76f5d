//! A cache of objects that are built and dropped each time, as a `Box`'s value is.

use crate::raw_cache::{Hooks, RawCache, object_impls, shared_methods};
use crate::{Heap, Options};
use core::ffi::c_void;
use core::marker::PhantomData;
use core::ptr::NonNull;

/// Room for values of `T`, packed at exactly their size, with a line of its own in the report.
/// It can be a `static`. A `T` above 1 MiB does not compile.
pub struct Cache<T> {
    raw: RawCache,
    /// It holds no `T`, so it is `Send` and `Sync` whatever that is.
    objects: PhantomData<fn() -> T>,
}

impl<T> Cache<T> {
    /// The report shows up to 31 bytes of the name.
    pub const fn new(heap: &'static Heap, name: &'static str) -> Self {
        Self::below(heap, name, 0)
    }

    /// The same, with every object wholly under an address.
    pub const fn below(heap: &'static Heap, name: &'static str, address: usize) -> Self {
        Self {
            // SAFETY: there are no hooks.
            raw: unsafe { RawCache::new::<T>(heap, name, address, Hooks::NONE) },
            objects: PhantomData,
        }
    }

    /// Moves a value into the cache, or gives it back if there is no memory.
    #[inline(always)]
    pub fn alloc(&self, value: T) -> Result<Object<'_, T>, T> {
        self.alloc_with(value, Options::default())
    }

    /// The same, under constraints.
    #[inline(always)]
    pub fn alloc_with(&self, value: T, options: Options) -> Result<Object<'_, T>, T> {
        let Some(place) = self.raw.alloc(options) else {
            return Err(value);
        };
        // SAFETY: the object is new, and has the layout of `T`.
        unsafe {
            place.cast().write(value);
            Ok(Object::from_raw(self, place.cast()))
        }
    }

    shared_methods!();
}

/// A value in a [`Cache`]. Dropping this drops the value, and frees its room.
pub struct Object<'c, T> {
    cache: &'c Cache<T>,
    value: NonNull<T>,
}

object_impls!(Object, Cache);

impl<T> Object<'_, T> {
    /// Moves the value out, and frees its room.
    pub fn into_inner(object: Self) -> T {
        let cache = object.cache;
        let place = Self::into_raw(object);
        // SAFETY: the object had one owner, and its value is read once.
        unsafe {
            let value = place.read();
            cache.raw.free(place.cast());
            value
        }
    }
}

impl<T> Drop for Object<'_, T> {
    fn drop(&mut self) {
        /// Frees the room even if the value's drop unwinds.
        struct Room<'c>(&'c RawCache, NonNull<c_void>);

        impl Drop for Room<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: the object owned the room, and its value is gone.
                unsafe { self.0.free(self.1) }
            }
        }

        let _room = Room(&self.cache.raw, self.value.cast());
        // SAFETY: this owns the value.
        unsafe { self.value.drop_in_place() }
    }
}
