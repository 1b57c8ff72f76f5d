//! What Quarry needs of the kernel.
//!
//! Any crate in a build can switch a feature on. So a feature only chooses the level, and the
//! promise behind it is a trait, without which [`port!`](crate::port!) does not compile.

use core::ffi::{CStr, c_char, c_void};
use core::ptr;

/// The kernel's side of the allocator. Name the type that implements it with
/// [`port!`](crate::port!).
///
/// # Safety
///
/// - From `irq_save` until its `irq_restore`, the caller stays on its CPU, and nothing else that
///   uses a heap runs there. So an NMI's handler must never use one. The pair must nest, and the
///   compiler must not move memory accesses across either: `asm!` must not have `nomem`.
/// - No function of the port uses a heap.
pub unsafe trait Port {
    /// The caller's CPU. It is called with interrupts masked. Without [`UniqueCpus`] any number
    /// will do, and callers may share one.
    fn cpu() -> u32;

    /// Masks interrupts and preemption, and returns what `irq_restore` needs to undo that.
    fn irq_save() -> usize;

    /// Undoes an `irq_save`.
    ///
    /// # Safety
    ///
    /// `state` is from this CPU's latest `irq_save` that has not been undone.
    unsafe fn irq_restore(state: usize);

    /// Runs in every spin loop.
    fn relax() {
        core::hint::spin_loop();
    }

    /// The return address that the debug build records for the allocation under way.
    ///
    /// With `None` it records the function that called Quarry, which for a `Box` or a `Vec` is one
    /// inside `alloc`. A kernel that can walk its stack gives the first address outside `alloc`.
    fn caller() -> Option<usize> {
        None
    }
}

/// The promise behind the feature `single-cpu`.
///
/// # Safety
///
/// Only one CPU ever uses any heap.
#[diagnostic::on_unimplemented(note = "quarry's feature `single-cpu` is on")]
pub unsafe trait SingleCpu: Port {}

/// The promise behind the feature `unique-cpus`.
///
/// # Safety
///
/// No two CPUs get the same number from [`Port::cpu`]. A number that is not below
/// [`Config::cpus`](crate::Config::cpus) is only a panic.
#[diagnostic::on_unimplemented(note = "quarry's feature `unique-cpus` is on")]
pub unsafe trait UniqueCpus: Port {}

/// The promise behind the feature `fence`.
///
/// # Safety
///
/// In `fence`, the caller executes a full memory barrier, and then each target that has started
/// does. The caller returns only once it has loaded something that each stored after its barrier.
/// This must work while a target has interrupts masked, and while CPUs fence one another.
#[diagnostic::on_unimplemented(note = "quarry's feature `fence` is on")]
pub unsafe trait Fence: UniqueCpus {
    /// Makes that CPU execute a barrier, or every CPU for `None`.
    fn fence(cpu: Option<u32>);
}

#[cfg(feature = "fence")]
pub use Fence as Level;
#[cfg(not(any(feature = "single-cpu", feature = "unique-cpus")))]
pub use Port as Level;
#[cfg(feature = "single-cpu")]
pub use SingleCpu as Level;
#[cfg(all(feature = "unique-cpus", not(feature = "fence")))]
pub use UniqueCpus as Level;

/// Compiles only for a port that keeps the promise of the chosen level.
pub const fn require_level<P: Level>() {}

/// Makes a type the program's [`Port`]. Use it once, in any crate of the kernel.
///
/// Without it, the linker says that `quarry_port_irq_save` is undefined.
#[macro_export]
macro_rules! port {
    ($port:ty) => {
        const _: () = {
            $crate::port::require_level::<$port>();

            #[unsafe(no_mangle)]
            extern "C" fn quarry_port_cpu() -> u32 {
                <$port as $crate::Port>::cpu()
            }

            #[unsafe(no_mangle)]
            extern "C" fn quarry_port_irq_save() -> usize {
                <$port as $crate::Port>::irq_save()
            }

            #[unsafe(no_mangle)]
            unsafe extern "C" fn quarry_port_irq_restore(state: usize) {
                // The type is named outside the block, so that it cannot bring unsafe code in.
                let restore = <$port as $crate::Port>::irq_restore;
                // SAFETY: Quarry pairs each call with a save.
                unsafe { restore(state) }
            }

            #[unsafe(no_mangle)]
            extern "C" fn quarry_port_relax() {
                <$port as $crate::Port>::relax()
            }

            #[unsafe(no_mangle)]
            extern "C" fn quarry_port_caller() -> usize {
                <$port as $crate::Port>::caller().unwrap_or(0)
            }

            $crate::port_fence!($port);
        };
    };
}

#[cfg(feature = "fence")]
#[doc(hidden)]
#[macro_export]
macro_rules! port_fence {
    ($port:ty) => {
        #[unsafe(no_mangle)]
        extern "C" fn quarry_port_fence(cpu: u32) {
            let target = (cpu != $crate::sys::QUARRY_EVERY_CPU).then_some(cpu);
            <$port as $crate::Fence>::fence(target)
        }
    };
}

#[cfg(not(feature = "fence"))]
#[doc(hidden)]
#[macro_export]
macro_rules! port_fence {
    ($port:ty) => {};
}

/// A panic cannot leave an `extern "C"` function: where it would unwind, the program aborts.
#[unsafe(no_mangle)]
unsafe extern "C" fn quarry_port_panic(message: *const c_char) -> ! {
    // SAFETY: Quarry passes a C string.
    let message = unsafe { CStr::from_ptr(message) };
    panic!("{}", message.to_str().unwrap_or("quarry: a fault"));
}

/// What goes in a request's `caller`.
#[inline(always)]
pub(crate) fn caller() -> *const c_void {
    unsafe extern "C" {
        safe fn quarry_port_caller() -> usize;
    }
    if cfg!(feature = "debug") {
        ptr::without_provenance(quarry_port_caller())
    } else {
        ptr::null()
    }
}

/// Runs `work` with interrupts masked.
#[cfg(feature = "single-cpu")]
pub(crate) fn masked<R>(work: impl FnOnce() -> R) -> R {
    unsafe extern "C" {
        safe fn quarry_port_irq_save() -> usize;
        fn quarry_port_irq_restore(state: usize);
    }
    let state = quarry_port_irq_save();
    let result = work();
    // SAFETY: it undoes the save above.
    unsafe { quarry_port_irq_restore(state) };
    result
}
