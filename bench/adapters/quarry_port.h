/* The fenced path on the footing of a user-space malloc: a thread-local CPU number, no masking. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cpus.h"
#include "system.h"

static inline unsigned quarry_port_cpu(void) { return this_cpu; }
static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }
static inline _Noreturn void quarry_port_panic(const char *message) { die("%s", message); }

static inline void call_membarrier(int command) {
  if (syscall(SYS_membarrier, command, 0, 0)) die("membarrier: %m");
}

#define QUARRY_PORT_HAS_FENCE 1
static inline void quarry_port_fence(unsigned cpu) {
  (void)cpu;
  call_membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
}

#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { cpu_pause(); }

#endif
