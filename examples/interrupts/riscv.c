/* Traps on RISC-V. Only sstatus.SIE masks interrupts, and each trap clears it. */
#include "quarry_port.h"
#include "traps.h"

enum { STATUS_SIE = 2, TIMER = 5, SBI_TIMER = 0x54494d45, TICK = 20000 /* 2 ms under QEMU */ };

static void arm_timer(void) {
  uintptr_t now;
  __asm__ volatile("rdtime %0" : "=r"(now));
  register uintptr_t a0 __asm__("a0") = now + TICK, a6 __asm__("a6") = 0;
  register uintptr_t a7 __asm__("a7") = SBI_TIMER;
  __asm__ volatile("ecall" : "+r"(a0) : "r"(a6), "r"(a7) : "a1", "memory");
}

__attribute__((interrupt("supervisor"), aligned(4))) static void on_trap(void) {
  intptr_t cause;
  __asm__ volatile("csrr %0, scause" : "=r"(cause));
  if (cause != INTPTR_MIN + TIMER) kernel_panic("an unexpected trap");
  on_tick();
  arm_timer();
}

void traps_start(void) {
  quarry_port_irq_save();
  __asm__ volatile("csrw stvec, %0; csrw sie, %1" : : "r"(on_trap), "r"(1 << TIMER) : "memory");
#ifdef QUARRY_PORT_HAS_FENCE
  fence_join();
#endif
  arm_timer();
  quarry_port_irq_restore(STATUS_SIE);
}

void traps_stop(void) { __asm__ volatile("csrw sie, zero" : : : "memory"); }

void traps_halt(void) {
  for (;;) __asm__ volatile("wfi");
}

bool traps_enabled(void) {
  uintptr_t status;
  __asm__ volatile("csrr %0, sstatus" : "=r"(status));
  return status & STATUS_SIE;
}

void wait_out_of_reach(int *waiting) {
  __atomic_store_n(waiting, 1, __ATOMIC_RELEASE);
  while (__atomic_load_n(waiting, __ATOMIC_ACQUIRE)) continue;
}
