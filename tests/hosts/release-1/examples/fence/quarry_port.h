/* The same port with a fence, which takes the atomic instructions off the fast path. */
#include "../interrupts/quarry_port.h"

#define QUARRY_PORT_HAS_FENCE 1
static inline void quarry_port_fence(unsigned cpu) {
  am_fence(cpu == QUARRY_EVERY_CPU ? -1 : (int)cpu);
}

#define QUARRY_PORT_HAS_RELAX 1
static inline void quarry_port_relax(void) { am_relax(); }
