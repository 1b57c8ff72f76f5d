/* Quarry's port to the abstract machine. With QR_AM_NO_FENCE it uses nothing beyond the course's
 * interface, and each CPU's cache is guarded by a spinlock. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <am.h>

#include "quarry.h"

static inline unsigned quarry_port_cpu(void) { return (unsigned)cpu_current(); }

static inline uintptr_t quarry_port_irq_save(void) {
  bool enabled = ienabled();
  if (enabled) iset(false);
  return enabled;
}

static inline void quarry_port_irq_restore(uintptr_t enabled) {
  if (enabled) iset(true);
}

static inline _Noreturn void quarry_port_panic(const char *message) {
  iset(false);
  while (*message) putch(*message++);
  putch('\n');
  halt(1);
}

#ifndef QR_AM_NO_FENCE
#define QUARRY_PORT_HAS_FENCE 1
static inline void quarry_port_fence(unsigned cpu) {
  am_fence(cpu == QUARRY_EVERY_CPU ? -1 : (int)cpu);
}

#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { am_relax(); }
#endif

#endif
