/* The fence on RISC-V under OpenSBI: a remote fence.i. The firmware serves it in machine mode, so
 * it needs no handler, and gets through while sstatus.SIE is clear.
 *
 * The SBI specification promises only that the request was sent. OpenSBI also waits for each
 * target, which answers with an atomic that is a full barrier. Other firmware is refused. */
#include "quarry.h"
#include "quarry_port.h"

enum { SBI_BASE = 0x10, SBI_IMPLEMENTATION = 1, OPENSBI = 1 };
enum { SBI_RFENCE = 0x52464e43, SBI_REMOTE_FENCE_I = 0 };

/* Each CPU's hart id plus one, or 0 until it has joined. */
static uintptr_t harts[KERNEL_MAX_CPUS];

static void barrier(void) { __asm__ volatile("fence rw, rw" : : : "memory"); }

static uintptr_t sbi(uintptr_t extension, uintptr_t function, uintptr_t first, uintptr_t second) {
  register uintptr_t a0 __asm__("a0") = first, a1 __asm__("a1") = second;
  register uintptr_t a6 __asm__("a6") = function, a7 __asm__("a7") = extension;
  __asm__ volatile("ecall" : "+r"(a0), "+r"(a1) : "r"(a6), "r"(a7) : "memory");
  if (a0) kernel_panic("the firmware refused a call that the fence needs");
  return a1;
}

/* Pairs with the fence's first barrier: the caller sees this CPU, or this CPU sees its stores. */
void fence_join(void) {
  if (sbi(SBI_BASE, SBI_IMPLEMENTATION, 0, 0) != OPENSBI) kernel_panic("the fence needs OpenSBI");
  __atomic_store_n(&harts[kernel_cpu()], kernel_hart() + 1, __ATOMIC_RELAXED);
  barrier();
}

void quarry_port_fence(unsigned cpu) {
  barrier();
  if (cpu == QUARRY_EVERY_CPU) {
    sbi(SBI_RFENCE, SBI_REMOTE_FENCE_I, 0, -1); /* a base of -1 is every hart that has started */
  } else {
    const uintptr_t hart = __atomic_load_n(&harts[cpu], __ATOMIC_RELAXED);
    if (hart) sbi(SBI_RFENCE, SBI_REMOTE_FENCE_I, 1, hart - 1);
  }
  barrier();
}
