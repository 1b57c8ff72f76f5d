/* The port for the course's AbstractMachine, which has no interrupt between CPUs and so no fence.
 * When a CPU's own cache serves a call, an alloc makes one atomic exchange and a free makes none.
 * Nothing of klib is called, since its stubs panic.
 *
 * Quarry's own abstract machine has more than the course's, and PMM_FULL_MACHINE puts it to use. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <am.h>

#include "quarry.h"

#define QUARRY_PORT_UNIQUE_CPUS 1
static inline unsigned quarry_port_cpu(void) { return (unsigned)cpu_current(); }

/* One bug often makes several CPUs panic at once, so they take turns to print. */
static inline _Noreturn void quarry_port_panic(const char *message) {
  static int printing;
  iset(false);
  while (__atomic_exchange_n(&printing, 1, __ATOMIC_ACQUIRE)) continue;
  while (*message) putch(*message++);
  putch('\n');
  __atomic_store_n(&printing, 0, __ATOMIC_RELEASE);
  for (;;) halt(1);
}

#define QUARRY_PORT_HAS_RELAX 1

#ifdef PMM_FULL_MACHINE

static inline uintptr_t quarry_port_irq_save(void) { return am_irq_save(); }
static inline void quarry_port_irq_restore(uintptr_t state) { am_irq_restore(state); }
static inline void quarry_port_relax(void) { am_relax(); }

#define QUARRY_PORT_HAS_FENCE 1
static inline void quarry_port_fence(unsigned cpu) {
  am_fence(cpu == QUARRY_EVERY_CPU ? -1 : (int)cpu);
}

#else

static inline uintptr_t quarry_port_irq_save(void) {
  if (!ienabled()) return 0;
  iset(false);
  return 1;
}

/* iset(true) before cte_init resets the machine, so it only ever undoes the iset(false) above. */
static inline void quarry_port_irq_restore(uintptr_t were_on) {
  if (were_on) iset(true);
}

static inline void quarry_port_relax(void) {
#if defined(__x86_64__) || defined(__i386__)
  __asm__ volatile("pause");
#endif
}

#endif

#endif
