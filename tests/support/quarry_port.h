/* The port that the core is tested on; port.h steers it. -DTEST_FENCE, -DTEST_UNIQUE or
 * -DTEST_SINGLE selects a variant; with none of them, callers may share a CPU's number. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <stdint.h>

unsigned quarry_port_cpu(void);
uintptr_t quarry_port_irq_save(void);
void quarry_port_irq_restore(uintptr_t state);
_Noreturn void quarry_port_panic(const char *message);

#define QUARRY_PORT_HAS_RELAX 1
void quarry_port_relax(void);

#ifdef TEST_FENCE
#define QUARRY_PORT_HAS_FENCE 1
#endif
void quarry_port_fence(unsigned cpu);

#ifdef TEST_UNIQUE
#define QUARRY_PORT_UNIQUE_CPUS 1
#endif

#ifdef TEST_SINGLE
#define QUARRY_PORT_SINGLE_CPU 1
#endif

#endif
