/* The port for a POSIX process, where kernel code can be unit-tested. Any thread may call, without
 * registering. Signals stay unmasked, which would take two system calls an operation: like malloc,
 * this build must not be called from a signal handler. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <sched.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Threads are numbered as they first call. Those past the heap's cpus share a cache. */
static inline unsigned quarry_port_cpu(void) {
  static unsigned threads;
  static _Thread_local unsigned ordinal;
  if (!ordinal) ordinal = __atomic_add_fetch(&threads, 1, __ATOMIC_RELAXED);
  return ordinal - 1;
}

static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }

static inline _Noreturn void quarry_port_panic(const char *message) {
  fprintf(stderr, "%s\n", message);
  abort();
}

/* A thread can be preempted with a lock held, so a waiter gives up its core. */
#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { sched_yield(); }

#endif
