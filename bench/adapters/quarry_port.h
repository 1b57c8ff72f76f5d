/* A port on the footing of a user-space malloc: a thread-local CPU number, and no masking. The
 * build defines QUARRY_PORT_HAS_FENCE, QUARRY_PORT_UNIQUE_CPUS or neither, and BENCH_MASKING to
 * measure the stretches that a kernel would mask. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "cpus.h"
#include "masking.h"
#include "system.h"

static inline unsigned quarry_port_cpu(void) { return this_cpu; }
static inline _Noreturn void quarry_port_panic(const char *message) { die("%s", message); }

#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { cpu_pause(); }

#ifdef BENCH_MASKING
static inline uintptr_t quarry_port_irq_save(void) { return masking_begin(); }
static inline void quarry_port_irq_restore(uintptr_t state) { masking_end(state); }
static inline void port_count_fence(void) { masking_fence(); }
static inline void port_tally(struct tally *tally) { masking_tally(tally); }
#else
static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }
static inline void port_count_fence(void) {}
static inline void port_tally(struct tally *tally) { (void)tally; }
#endif

static inline void call_membarrier(int command) {
  if (syscall(SYS_membarrier, command, 0, 0)) die("membarrier: %m");
}

static inline void port_start(void) { call_membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED); }

#ifdef QUARRY_PORT_HAS_FENCE
static inline void quarry_port_fence(unsigned cpu) {
  (void)cpu;
  port_count_fence();
  call_membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
}
#endif

#endif
