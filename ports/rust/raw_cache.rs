//! What the two typed caches share: a cache of Quarry's, which is made when it is first needed.

use crate::slot::Slot;
use crate::{Error, Flags, Heap, Metric, Options, sys};
use core::alloc::Layout;
use core::ffi::c_void;
use core::ptr::{self, NonNull};

const LARGEST_OBJECT: usize = 1 << 20;
const LONGEST_NAME: usize = 31;

/// The hooks of `quarry_cache_config`. They get no context, so that a cache can move, and so that
/// they can outlive it.
pub(crate) struct Hooks {
    pub(crate) construct: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    pub(crate) destruct: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    pub(crate) quiesce: Option<unsafe extern "C" fn(*mut c_void)>,
}

impl Hooks {
    pub(crate) const NONE: Self = Self {
        construct: None,
        destruct: None,
        quiesce: None,
    };

    /// Whether a destructor can run outside the cache's own calls, and so during its drop. Those of
    /// a type-stable cache cannot.
    fn may_destruct_at_any_time(&self) -> bool {
        self.destruct.is_some() && self.quiesce.is_none()
    }
}

pub(crate) struct RawCache {
    raw: Slot<sys::quarry_cache_t>,
    heap: &'static Heap,
    name: &'static str,
    layout: Layout,
    below: usize,
    hooks: Hooks,
}

impl RawCache {
    /// The hooks must be sound on objects of `T`, on any CPU and at any later time.
    pub(crate) const unsafe fn new<T>(
        heap: &'static Heap,
        name: &'static str,
        below: usize,
        hooks: Hooks,
    ) -> Self {
        const {
            let fits = size_of::<T>() <= LARGEST_OBJECT && align_of::<T>() <= LARGEST_OBJECT;
            assert!(fits, "quarry: a cache's objects may take up to 1 MiB");
        }
        Self {
            raw: Slot::new(),
            heap,
            name,
            layout: Layout::new::<T>(),
            below,
            hooks,
        }
    }

    #[cold]
    pub(crate) fn prepare(&self) -> Result<(), Error> {
        if self.raw.get().is_some() {
            return Ok(());
        }
        let heap = self.heap.as_raw().ok_or(Error::NotStarted)?.as_ptr();
        self.heap.end_dropped_caches();
        let name = c_name(self.name);
        let config = sys::quarry_cache_config {
            name: name.as_ptr().cast(),
            size: self.layout.size().max(1),
            align: self.layout.align(),
            context: ptr::null_mut(),
            construct: self.hooks.construct,
            quiesce: self.hooks.quiesce,
            destruct: self.hooks.destruct,
            below: self.below,
        };
        let mut made = ptr::null_mut();
        // SAFETY: Quarry copies the config and the name, and `new`'s caller vouched for the hooks.
        Error::check(unsafe { sys::quarry_cache_create(heap, &mut made, &config) })?;
        if !self.raw.fill(made) {
            // SAFETY: another CPU or a hook was first, so nobody else knows of this one.
            unsafe { sys::quarry_cache_destroy(made) };
        }
        Ok(())
    }

    /// Making the cache may stop other CPUs and call hooks, so a request that forbids those fails.
    #[cold]
    fn prepare_for(&self, flags: Flags) -> Option<NonNull<sys::quarry_cache_t>> {
        if !flags.contains(Flags::TRY) && !flags.contains(Flags::NO_DRAIN) {
            self.prepare().ok()?;
        }
        self.raw.get()
    }

    #[inline(always)]
    pub(crate) fn alloc(&self, options: Options) -> Option<NonNull<c_void>> {
        let cache = self.raw.get().or_else(|| self.prepare_for(options.flags))?;
        // SAFETY: the cache lasts as long as `self`, and Quarry checks a request itself.
        NonNull::new(unsafe {
            if options == Options::default() && !cfg!(feature = "debug") {
                sys::quarry_cache_alloc(cache.as_ptr())
            } else {
                sys::quarry_cache_alloc_with(cache.as_ptr(), &options.to_raw(0, 0))
            }
        })
    }

    /// The caller owns the object, which is from this cache.
    #[inline(always)]
    pub(crate) unsafe fn free(&self, object: NonNull<c_void>) {
        // SAFETY: the caller owns the object. If the cache was never made, that is a lie.
        unsafe {
            match self.raw.get() {
                Some(cache) => sys::quarry_cache_free(cache.as_ptr(), object.as_ptr()),
                None => wrong_cache(object),
            }
        }
    }

    pub(crate) fn trim(&self) -> usize {
        // SAFETY: the cache lasts as long as `self`.
        let trim = |cache: NonNull<_>| unsafe { sys::quarry_cache_trim(cache.as_ptr()) };
        self.raw.get().map_or(0, trim)
    }

    pub(crate) fn stat(&self, metric: Metric) -> u64 {
        // SAFETY: the cache lasts as long as `self`.
        let stat =
            |cache: NonNull<_>| unsafe { sys::quarry_cache_stat(cache.as_ptr(), metric as u32) };
        self.raw.get().map_or(0, stat)
    }
}

impl Drop for RawCache {
    fn drop(&mut self) {
        let Some(cache) = self.raw.get() else { return };
        self.heap.end_dropped_caches();
        // SAFETY: no other call on it can be running.
        let is_busy = unsafe { sys::quarry_cache_destroy(cache.as_ptr()) } != sys::QUARRY_OK;
        // An object that was forgotten keeps its cache for good, so no later try would help. One that
        // is being destructed counts as free.
        if is_busy && self.hooks.may_destruct_at_any_time() && self.stat(Metric::BlocksLive) == 0 {
            // SAFETY: `self` does not use it again.
            unsafe { self.heap.end_later(cache) }
        }
    }
}

#[cold]
extern "C" fn wrong_cache(object: NonNull<c_void>) -> ! {
    panic!("quarry: WRONG_CACHE at {object:p}: the cache has never had an object");
}

/// As many whole characters as Quarry keeps, and a terminator.
fn c_name(name: &str) -> [u8; LONGEST_NAME + 1] {
    let mut length = name.len().min(LONGEST_NAME);
    while !name.is_char_boundary(length) {
        length -= 1;
    }
    let mut bytes = [0; LONGEST_NAME + 1];
    bytes[..length].copy_from_slice(&name.as_bytes()[..length]);
    bytes
}

/// The methods that both typed caches have, on their field `raw`.
macro_rules! shared_methods {
    () => {
        /// Makes the cache's bookkeeping now, which its first allocation otherwise does. That may
        /// stop other CPUs and call hooks, so until then a request with `TRY` or `NO_DRAIN` fails.
        ///
        /// It fails with [`NotStarted`](crate::Error::NotStarted) or
        /// [`TooSmall`](crate::Error::TooSmall).
        pub fn prepare(&self) -> Result<(), $crate::Error> {
            self.raw.prepare()
        }

        /// Gives the cache's empty slabs to the pool, and says how many bytes. It stops all CPUs'
        /// allocations for a moment.
        pub fn trim(&self) -> usize {
            self.raw.trim()
        }

        /// One figure. Those of the pool are 0.
        pub fn stat(&self, metric: $crate::Metric) -> u64 {
            self.raw.stat(metric)
        }
    };
}
pub(crate) use shared_methods;

/// What both kinds of object have. Each has the fields `cache` and `value`, and owns a live object
/// of that cache, which holds a valid `T`.
macro_rules! object_impls {
    ($object:ident, $cache:ident $(, $bound:path)?) => {
        // SAFETY: it owns its value, as a `Box` does, and any CPU may free an object.
        unsafe impl<T: Send $(+ $bound)?> Send for $object<'_, T> {}
        // SAFETY: a shared reference gives only shared access to the value.
        unsafe impl<T: Sync $(+ $bound)?> Sync for $object<'_, T> {}

        impl<'c, T $(: $bound)?> $object<'c, T> {
            /// Gives the object up without freeing it.
            #[must_use]
            pub fn into_raw(object: Self) -> core::ptr::NonNull<T> {
                core::mem::ManuallyDrop::new(object).value
            }

            /// Takes back an object that [`into_raw`](Self::into_raw) gave up.
            ///
            /// # Safety
            ///
            /// It came from this cache, still holds a valid `T`, and has no other owner.
            pub unsafe fn from_raw(cache: &'c $cache<T>, value: core::ptr::NonNull<T>) -> Self {
                Self { cache, value }
            }
        }

        impl<T $(: $bound)?> core::ops::Deref for $object<'_, T> {
            type Target = T;

            fn deref(&self) -> &T {
                // SAFETY: it owns a valid value.
                unsafe { self.value.as_ref() }
            }
        }

        impl<T $(: $bound)?> core::ops::DerefMut for $object<'_, T> {
            fn deref_mut(&mut self) -> &mut T {
                // SAFETY: it owns a valid value.
                unsafe { self.value.as_mut() }
            }
        }

        impl<T: core::fmt::Debug $(+ $bound)?> core::fmt::Debug for $object<'_, T> {
            fn fmt(&self, out: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                T::fmt(self, out)
            }
        }
    };
}
pub(crate) use object_impls;
