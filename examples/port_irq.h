/* The part that every port here shares: masking interrupts on x86-64 or RISC-V, and the panic. */
#include "kernel.h"

#ifdef __x86_64__
static inline uintptr_t quarry_port_irq_save(void) {
  uintptr_t flags;
  __asm__ volatile("pushfq; popq %0; cli" : "=r"(flags) : : "memory");
  return flags & 0x200; /* IF */
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  if (state) __asm__ volatile("sti" : : : "memory");
}
#else
static inline uintptr_t quarry_port_irq_save(void) {
  uintptr_t status;
  __asm__ volatile("csrrci %0, sstatus, 2" : "=r"(status) : : "memory");
  return status & 2; /* SIE */
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  __asm__ volatile("csrs sstatus, %0" : : "r"(state) : "memory");
}
#endif

static inline _Noreturn void quarry_port_panic(const char *message) { kernel_panic(message); }
