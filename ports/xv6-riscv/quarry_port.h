/* The port for xv6 on RISC-V. xv6's headers have no include guards, so only this file has them. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include "types.h"
#include "param.h"
#include "memlayout.h"
#include "spinlock.h"
#include "riscv.h"
#include "defs.h"

#include "../xv6/port.h"
#include "kcsan_atomics.h"

static inline unsigned quarry_port_cpu(void) { return (unsigned)cpuid(); }

/* xv6 keeps the interrupt state itself. */
static inline uintptr_t quarry_port_irq_save(void) {
  push_off();
  return 0;
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  (void)state;
  pop_off();
}

static inline void qr_host_lock(unsigned i) { acquire(qr_xv6_lock(i)); }
static inline void qr_host_unlock(unsigned i) { release(qr_xv6_lock(i)); }

static inline void qr_xv6_print(const char *text) {
  while (*text) consputc(*text++);
}

#endif
