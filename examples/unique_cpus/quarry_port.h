/* Step 2: each CPU has its own number. Quarry's fast paths take no lock. */
#include "port_irq.h"

#define QUARRY_PORT_UNIQUE_CPUS 1
static inline unsigned quarry_port_cpu(void) { return kernel_cpu(); }
