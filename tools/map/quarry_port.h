/* One thread plays every CPU, an event at a time, so that a trace always gives the same heap. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

extern unsigned replay_cpu;

static inline unsigned quarry_port_cpu(void) { return replay_cpu; }
static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }

static inline _Noreturn void quarry_port_panic(const char *message) {
  fprintf(stderr, "%s\n", message);
  abort();
}

#endif
