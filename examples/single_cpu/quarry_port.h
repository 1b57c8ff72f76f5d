/* Step 1: one CPU. Quarry uses no atomic instruction. */
#include "port_irq.h"

#define QUARRY_PORT_SINGLE_CPU 1
static inline unsigned quarry_port_cpu(void) { return 0; }
