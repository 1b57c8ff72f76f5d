/* The port for the course's AbstractMachine. It has no interrupt between CPUs, so no fence: each
 * cache sits behind a spinlock. Nothing of klib is called, since its stubs panic. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <am.h>

static inline unsigned quarry_port_cpu(void) { return (unsigned)cpu_current(); }

static inline uintptr_t quarry_port_irq_save(void) {
  if (!ienabled()) return 0;
  iset(false);
  return 1;
}

/* iset(true) before cte_init resets the machine, so it only ever undoes the iset(false) above. */
static inline void quarry_port_irq_restore(uintptr_t were_on) {
  if (were_on) iset(true);
}

static inline _Noreturn void quarry_port_panic(const char *message) {
  while (*message) putch(*message++);
  putch('\n');
  for (;;) halt(1);
}

#if defined(__x86_64__) || defined(__i386__)
#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { __asm__ volatile("pause"); }
#endif

#endif
