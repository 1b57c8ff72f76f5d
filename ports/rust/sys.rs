//! `quarry.h`, item for item. Its comments say what the caller of each function owes.
//!
//! [`Heap::as_raw`](crate::Heap::as_raw) gives the pointer that these calls take.
#![allow(missing_docs, non_camel_case_types)]

use core::ffi::{c_char, c_uint, c_void};
use core::marker::{PhantomData, PhantomPinned};

pub const QUARRY_EVERY_CPU: c_uint = !0;

pub type quarry_status = c_uint;
pub const QUARRY_OK: quarry_status = 0;
pub const QUARRY_INVALID: quarry_status = 1;
pub const QUARRY_TOO_SMALL: quarry_status = 2;
pub const QUARRY_OVERLAP: quarry_status = 3;
pub const QUARRY_TOO_MANY: quarry_status = 4;
pub const QUARRY_FOREIGN: quarry_status = 5;
pub const QUARRY_INTERIOR: quarry_status = 6;
pub const QUARRY_NOT_LIVE: quarry_status = 7;
pub const QUARRY_CORRUPT: quarry_status = 8;
pub const QUARRY_OVERFLOW: quarry_status = 9;
pub const QUARRY_WRITE_AFTER_FREE: quarry_status = 10;
pub const QUARRY_BUSY: quarry_status = 11;
pub const QUARRY_WRONG_CACHE: quarry_status = 12;

pub const QUARRY_ZERO: c_uint = 1;
pub const QUARRY_RECLAIM: c_uint = 2;
pub const QUARRY_TRY: c_uint = 4;
pub const QUARRY_URGENT: c_uint = 8;
pub const QUARRY_NO_DRAIN: c_uint = 16;

pub type quarry_metric = c_uint;
pub const QUARRY_BYTES_TOTAL: quarry_metric = 0;
pub const QUARRY_BYTES_LIVE: quarry_metric = 1;
pub const QUARRY_BYTES_FREE: quarry_metric = 2;
pub const QUARRY_BYTES_OVERHEAD: quarry_metric = 3;
pub const QUARRY_BLOCKS_LIVE: quarry_metric = 4;
pub const QUARRY_FAILED_ALLOCS: quarry_metric = 5;
pub const QUARRY_POOL_FREE: quarry_metric = 6;
pub const QUARRY_POOL_LEAST_FREE: quarry_metric = 7;
pub const QUARRY_POOL_LARGEST: quarry_metric = 8;

#[repr(C)]
pub struct quarry_t([u8; 0], PhantomData<(*mut u8, PhantomPinned)>);

#[repr(C)]
pub struct quarry_cache_t([u8; 0], PhantomData<(*mut u8, PhantomPinned)>);

#[repr(C)]
pub struct quarry_request {
    pub size: usize,
    pub align: usize,
    pub below: usize,
    pub flags: c_uint,
    pub caller: *const c_void,
    pub host: usize,
}

#[repr(C)]
pub struct quarry_site {
    pub caller: *const c_void,
    pub cpu: c_uint,
}

#[repr(C)]
pub struct quarry_block {
    pub base: *mut c_void,
    pub size: usize,
    pub allocated: quarry_site,
    pub freed: quarry_site,
}

#[repr(C)]
pub struct quarry_fault {
    pub why: quarry_status,
    pub address: *const c_void,
    pub block: quarry_block,
}

#[repr(C)]
pub struct quarry_config {
    pub cpus: c_uint,
    pub page_tag_size: usize,
    pub context: *mut c_void,
    pub on_fault: Option<unsafe extern "C" fn(*mut c_void, *const quarry_fault)>,
    pub reclaim: Option<unsafe extern "C" fn(*mut c_void, *const quarry_request, c_uint) -> bool>,
    pub fine_classes: bool,
    pub granule: usize,
    pub get_pages: Option<
        unsafe extern "C" fn(*mut c_void, usize, usize, *const quarry_request) -> *mut c_void,
    >,
    pub put_pages: Option<unsafe extern "C" fn(*mut c_void, *mut c_void, usize)>,
    pub reserve: usize,
    pub low_water: usize,
    pub on_low: Option<unsafe extern "C" fn(*mut c_void, *const quarry_request)>,
    pub wipe: bool,
}

#[repr(C)]
pub struct quarry_cache_config {
    pub name: *const c_char,
    pub size: usize,
    pub align: usize,
    pub context: *mut c_void,
    pub construct: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    pub quiesce: Option<unsafe extern "C" fn(*mut c_void)>,
    pub destruct: Option<unsafe extern "C" fn(*mut c_void, *mut c_void)>,
    pub below: usize,
}

unsafe extern "C" {
    pub fn quarry_init(
        heap: *mut *mut quarry_t,
        base: *mut c_void,
        size: usize,
        config: *const quarry_config,
    ) -> quarry_status;
    pub fn quarry_add_region(heap: *mut quarry_t, base: *mut c_void, size: usize) -> quarry_status;
    pub fn quarry_alloc(heap: *mut quarry_t, size: usize) -> *mut c_void;
    pub fn quarry_alloc_with(heap: *mut quarry_t, request: *const quarry_request) -> *mut c_void;
    pub fn quarry_realloc(
        heap: *mut quarry_t,
        block: *mut c_void,
        request: *const quarry_request,
    ) -> *mut c_void;
    pub fn quarry_free(heap: *mut quarry_t, block: *mut c_void);
    pub fn quarry_split(heap: *mut quarry_t, block: *mut c_void, size: usize) -> *mut c_void;
    pub fn quarry_lookup(
        heap: *mut quarry_t,
        address: *const c_void,
        block: *mut quarry_block,
    ) -> bool;
    pub fn quarry_page_tag(heap: *mut quarry_t, address: *const c_void) -> *mut c_void;
    pub fn quarry_trim(heap: *mut quarry_t) -> usize;
    pub fn quarry_release(heap: *mut quarry_t, bytes: usize) -> usize;
    pub fn quarry_stat(heap: *mut quarry_t, metric: quarry_metric) -> u64;
    pub fn quarry_reset_least_free(heap: *mut quarry_t);
    pub fn quarry_check(heap: *mut quarry_t) -> quarry_status;
    pub fn quarry_walk(
        heap: *mut quarry_t,
        visit: unsafe extern "C" fn(*mut c_void, *const quarry_block) -> bool,
        context: *mut c_void,
    );
    pub fn quarry_report(
        heap: *mut quarry_t,
        write: unsafe extern "C" fn(*mut c_void, *const c_char),
        context: *mut c_void,
    );
    pub fn quarry_status_name(status: quarry_status) -> *const c_char;
    pub fn quarry_fail_nth(heap: *mut quarry_t, n: u64);

    pub fn quarry_cache_create(
        heap: *mut quarry_t,
        cache: *mut *mut quarry_cache_t,
        config: *const quarry_cache_config,
    ) -> quarry_status;
    pub fn quarry_cache_destroy(cache: *mut quarry_cache_t) -> quarry_status;
    pub fn quarry_cache_alloc(cache: *mut quarry_cache_t) -> *mut c_void;
    pub fn quarry_cache_alloc_with(
        cache: *mut quarry_cache_t,
        request: *const quarry_request,
    ) -> *mut c_void;
    pub fn quarry_cache_free(cache: *mut quarry_cache_t, object: *mut c_void);
    pub fn quarry_cache_alloc_many(
        cache: *mut quarry_cache_t,
        objects: *mut *mut c_void,
        count: usize,
        request: *const quarry_request,
    ) -> usize;
    pub fn quarry_cache_free_many(
        cache: *mut quarry_cache_t,
        objects: *const *mut c_void,
        count: usize,
    );
    pub fn quarry_cache_trim(cache: *mut quarry_cache_t) -> usize;
    pub fn quarry_cache_stat(cache: *mut quarry_cache_t, metric: quarry_metric) -> u64;
}
