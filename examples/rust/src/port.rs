//! Quarry's port, for x86-64.

use crate::machine;
use core::arch::asm;
use core::sync::atomic::{AtomicUsize, Ordering};
use quarry::{Fence, Port, UniqueCpus};

const INTERRUPTS_ON: usize = 0x200;

/// How often one CPU has had to fence others.
pub static FENCES: AtomicUsize = AtomicUsize::new(0);

struct X86;

quarry::port!(X86);

// SAFETY: `cli` holds off all but the NMI, whose handler only answers fences.
unsafe impl Port for X86 {
    fn cpu() -> u32 {
        machine::cpu_current()
    }

    fn irq_save() -> usize {
        let flags;
        // SAFETY: a kernel may mask interrupts.
        unsafe { asm!("pushfq", "pop {}", "cli", out(reg) flags) };
        flags
    }

    unsafe fn irq_restore(flags: usize) {
        if flags & INTERRUPTS_ON != 0 {
            // SAFETY: they were on before the save.
            unsafe { asm!("sti") };
        }
    }

    fn relax() {
        machine::am_relax();
    }

    /// Follows the frame pointers out of the code that library.ld has gathered.
    #[inline(never)]
    fn caller() -> Option<usize> {
        #[repr(C)]
        struct Frame {
            outer: *const Frame,
            return_address: usize,
        }
        unsafe extern "C" {
            static library_start: u8;
            static library_end: u8;
        }
        let library = (&raw const library_start).addr()..(&raw const library_end).addr();
        let mut frame: *const Frame;
        // SAFETY: every function that makes a call keeps a frame, and the outermost is null.
        unsafe {
            asm!("mov {}, rbp", out(reg) frame);
            while library.contains(&frame.as_ref()?.return_address) {
                frame = (*frame).outer;
            }
            Some((*frame).return_address)
        }
    }
}

// SAFETY: the machine numbers its CPUs as they start.
unsafe impl UniqueCpus for X86 {}

// SAFETY: `am_fence` sends an NMI, and waits for the answer.
unsafe impl Fence for X86 {
    fn fence(cpu: Option<u32>) {
        FENCES.fetch_add(1, Ordering::Relaxed);
        machine::am_fence(cpu.map_or(-1, |number| number as i32));
    }
}
