//! A heap's settings, and its hooks.

use crate::{Fault, Request, sys};
use core::alloc::Layout;
use core::ffi::c_void;
use core::ptr::{self, NonNull};
use core::sync::atomic::AtomicUsize;

/// A heap's settings. Write the ones that you need, and then `..Config::DEFAULT`.
///
/// A hook runs with none of Quarry's locks held, with interrupts as its caller had them, and
/// perhaps on several CPUs at once. It runs inside an allocation, whose caller may hold locks.
#[derive(Clone, Copy)]
pub struct Config {
    /// The most CPUs that will ever call.
    pub cpus: u32,
    /// Keeps a word for each page: see [`Heap::page_tag`](crate::Heap::page_tag).
    pub page_tags: bool,
    /// Zeroes each block when it is freed.
    pub wipe: bool,
    /// Bytes that only [`Flags::URGENT`](crate::Flags::URGENT) requests may take.
    pub reserve: usize,
    /// An early warning that memory is short.
    pub low_water: Option<LowWater>,
    /// Asked for memory when a request with [`Flags::RECLAIM`](crate::Flags::RECLAIM) is about to
    /// fail. It may allocate, free or add a region. True means try again; `attempt` counts from 0.
    pub reclaim: Option<fn(request: &Request, attempt: u32) -> bool>,
    /// Gives that flag to every request through `GlobalAlloc`, such as a `Box`'s or a `Vec`'s.
    /// One that `reclaim` itself makes can then call it again.
    pub global_reclaims: bool,
    /// Told of each fault, in place of a panic. When it returns, the bad call has done nothing.
    pub on_fault: Option<fn(fault: &Fault)>,
    /// The kernel's page allocator, to borrow from. It goes with no `reserve` or `low_water`.
    pub pages: Option<&'static dyn PageSource>,
}

impl Config {
    /// One CPU, and nothing else.
    pub const DEFAULT: Self = Self {
        cpus: 1,
        page_tags: false,
        wipe: false,
        reserve: 0,
        low_water: None,
        reclaim: None,
        global_reclaims: false,
        on_fault: None,
        pages: None,
    };

    /// The result's hooks read `self`, which must stay in place and unchanged while they can run.
    pub(crate) fn as_raw(&self) -> sys::quarry_config {
        sys::quarry_config {
            cpus: self.cpus,
            page_tag_size: usize::from(self.page_tags) * size_of::<AtomicUsize>(),
            context: ptr::from_ref(self).cast_mut().cast(),
            on_fault: self.on_fault.and(Some(on_fault)),
            reclaim: self.reclaim.and(Some(reclaim)),
            // A layout states its alignment, so nothing can rely on sizes being rounded further.
            fine_classes: true,
            granule: self.pages.map_or(0, PageSource::granule),
            get_pages: self.pages.and(Some(get_pages)),
            put_pages: self.pages.and(Some(put_pages)),
            reserve: self.reserve,
            low_water: self.low_water.map_or(0, |mark| mark.bytes),
            on_low: self.low_water.and(Some(on_low)),
            wipe: self.wipe,
        }
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// While fewer than `bytes` are free in the pool, an allocation that needs pages first calls
/// `on_low`.
#[derive(Clone, Copy, Debug)]
pub struct LowWater {
    /// Not 0. A good value is 1% of the heap or 2 MiB for each CPU, whichever is more.
    pub bytes: usize,
    /// It may free, or wake a thread. It may allocate only with [`Flags::TRY`](crate::Flags::TRY),
    /// since any other request, such as a `Box`'s, can call it again.
    pub on_low: fn(request: &Request),
}

/// A page allocator that a heap borrows from.
///
/// # Safety
///
/// What `get_pages` returns fits the layout. Until `put_pages` gets it back, it is mapped, readable
/// and writable on every CPU, and nothing else uses it.
pub unsafe trait PageSource: Sync {
    /// Lends a piece, which should lie under the request's `below`. It may use the heap.
    fn get_pages(&self, layout: Layout, request: &Request) -> Option<NonNull<u8>>;

    /// Takes a piece back. Whatever may call `get_pages` may call this, and no free does.
    ///
    /// # Safety
    ///
    /// `base` and `size` are exactly those of a piece that is on loan, which is not used again.
    unsafe fn put_pages(&self, base: NonNull<u8>, size: usize);

    /// The least that the heap first asks for: a power of two from 4 KB.
    fn granule(&self) -> usize {
        256 << 10
    }
}

// Quarry calls the functions below with the context from `Config::as_raw`, and with pointers that
// are valid during the call.

unsafe extern "C" fn on_fault(context: *mut c_void, fault: *const sys::quarry_fault) {
    // SAFETY: see above.
    let (config, fault) = unsafe { (&*context.cast::<Config>(), &*fault) };
    if let Some(hook) = config.on_fault {
        hook(&Fault::from_raw(fault));
    }
}

unsafe fn arguments<'a>(
    context: *mut c_void,
    request: *const sys::quarry_request,
) -> (&'a Config, Request) {
    // SAFETY: see above.
    unsafe { (&*context.cast(), Request::from_raw(&*request)) }
}

unsafe extern "C" fn reclaim(
    context: *mut c_void,
    request: *const sys::quarry_request,
    attempt: u32,
) -> bool {
    // SAFETY: see above.
    let (config, request) = unsafe { arguments(context, request) };
    config.reclaim.is_some_and(|hook| hook(&request, attempt))
}

unsafe extern "C" fn on_low(context: *mut c_void, request: *const sys::quarry_request) {
    // SAFETY: see above.
    let (config, request) = unsafe { arguments(context, request) };
    if let Some(mark) = config.low_water {
        (mark.on_low)(&request);
    }
}

unsafe extern "C" fn get_pages(
    context: *mut c_void,
    size: usize,
    align: usize,
    request: *const sys::quarry_request,
) -> *mut c_void {
    // SAFETY: see above.
    let (config, request) = unsafe { arguments(context, request) };
    let (Some(source), Ok(layout)) = (config.pages, Layout::from_size_align(size, align)) else {
        return ptr::null_mut();
    };
    let piece = source.get_pages(layout, &request);
    piece.map_or(ptr::null_mut(), |base| base.as_ptr().cast())
}

unsafe extern "C" fn put_pages(context: *mut c_void, base: *mut c_void, size: usize) {
    // SAFETY: see above.
    let config = unsafe { &*context.cast::<Config>() };
    if let (Some(source), Some(base)) = (config.pages, NonNull::new(base.cast())) {
        // SAFETY: Quarry gives back exactly what it borrowed, and never touches that again.
        unsafe { source.put_pages(base, size) };
    }
}
