/* The port that the core is tested on; port.h steers it. -DTEST_FENCE selects the fenced guard. */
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

#endif
