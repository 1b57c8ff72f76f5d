/* A port for several CPUs that allocate in interrupt handlers too, on x86-64 or RISC-V. */
#include <klib.h>

#include "quarry.h"

static inline unsigned quarry_port_cpu(void) { return (unsigned)cpu_current(); }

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
/* Masks the timer and the devices, but not the software interrupt, which carries the fence. */
static inline uintptr_t quarry_port_irq_save(void) {
  uintptr_t enabled, sources = 0x220; /* STIE, SEIE */
  __asm__ volatile("csrrc %0, sie, %1" : "=r"(enabled) : "r"(sources) : "memory");
  return enabled & sources;
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  __asm__ volatile("csrs sie, %0" : : "r"(state) : "memory");
}
#endif

static inline _Noreturn void quarry_port_panic(const char *message) {
  printf("kernel panic: %s\n", message);
  halt(1);
}
