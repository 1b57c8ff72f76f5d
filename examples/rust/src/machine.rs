//! The abstract machine, as Rust sees it: booting, a console and a timer. Your kernel has its own.

use core::arch::global_asm;
use core::ffi::{CStr, c_char};
use core::fmt::{self, Write};
use core::panic::PanicInfo;
use quarry::Region;

#[repr(C)]
struct Area {
    start: *mut u8,
    end: *mut u8,
}

unsafe extern "C" {
    pub safe fn cpu_current() -> u32;
    pub safe fn cpu_count() -> u32;
    pub safe fn am_fence(cpu: i32);
    pub safe fn am_relax();
    pub safe fn halt(code: i32) -> !;
    pub fn iset(enable: bool);
    fn am_write(text: *const u8, length: usize);
    fn cte_init(handler: unsafe extern "C" fn()) -> bool;
    fn mpe_init(entry: unsafe extern "C" fn()) -> !;
    static heap: Area;

    fn enter_cpu();
    fn enter_tick();
}

// Code for the Linux target uses SSE, which the machine neither turns on nor saves.
global_asm!(
    ".globl main, enter_cpu, enter_tick",
    "main:",
    "    call 2f",
    "    jmp {boot}",
    "enter_cpu:",
    "    call 2f",
    "    jmp {run_cpu}",
    "2:  mov rax, cr4",
    "    or rax, 0x600", // OSFXSR and OSXMMEXCPT
    "    mov cr4, rax",
    "    ret",
    "enter_tick:",
    "    push rdi", // the context to resume
    "    sub rsp, 512",
    "    fxsave64 [rsp]",
    "    call {on_tick}",
    "    fxrstor64 [rsp]",
    "    add rsp, 512",
    "    pop rax",
    "    ret",
    boot = sym boot,
    run_cpu = sym crate::run_cpu,
    on_tick = sym crate::on_tick,
);

unsafe extern "C" fn boot(args: *const c_char) -> ! {
    // SAFETY: this runs once, on CPU 0, with a C string. Nothing else uses the machine's `heap`.
    unsafe {
        let ram = Region::from_raw(heap.start, heap.end.addr() - heap.start.addr());
        crate::start(ram, CStr::from_ptr(args).to_bytes());
        cte_init(enter_tick);
        mpe_init(enter_cpu)
    }
}

pub struct Console;

impl Write for Console {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        // SAFETY: it only reads the text.
        unsafe { am_write(text.as_ptr(), text.len()) };
        Ok(())
    }
}

macro_rules! println {
    ($($argument:tt)*) => {{
        use core::fmt::Write;
        let _ = writeln!($crate::machine::Console, $($argument)*);
    }};
}
pub(crate) use println;

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    println!("kernel panic: {}", info.message());
    halt(1)
}

/// Debian's `alloc` was compiled to clean up as a panic unwinds, which here it never does.
#[unsafe(no_mangle)]
extern "C" fn _Unwind_Resume() -> ! {
    unreachable!()
}
