/* A port that works before there is any per-CPU data. */
#include "percpu.h"
#include "port_irq.h"

#define QUARRY_PORT_UNIQUE_CPUS 1
static inline unsigned quarry_port_cpu(void) { return percpu_ready ? this_cpu()->number : 0; }
