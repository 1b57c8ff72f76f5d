/* The port for xv6 on x86. xv6's headers have no include guards, so only this file has them. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include "types.h"
#include "defs.h"
#include "param.h"
#include "memlayout.h"
#include "mmu.h"
#include "spinlock.h"

#include "../xv6/port.h"

/* The first pages are asked for before mycpu() works, and with it cpuid, pushcli and acquire. Until
 * kinit2 sets this, only the boot CPU allocates, with interrupts off, so none of them is needed. */
static bool qr_xv6_booted;

static inline unsigned quarry_port_cpu(void) { return qr_xv6_booted ? (unsigned)cpuid() : 0; }

/* xv6 keeps the interrupt state itself. */
static inline uintptr_t quarry_port_irq_save(void) {
  if (qr_xv6_booted) pushcli();
  return 0;
}

static inline void quarry_port_irq_restore(uintptr_t state) {
  (void)state;
  if (qr_xv6_booted) popcli();
}

static inline void qr_host_lock(unsigned i) {
  if (qr_xv6_booted) acquire(qr_xv6_lock(i));
}

static inline void qr_host_unlock(unsigned i) {
  if (qr_xv6_booted) release(qr_xv6_lock(i));
}

static inline void qr_xv6_print(const char *text) { cprintf("%s", text); }

#endif
