/* NuttX's cross-CPU calls are interrupts that up_irq_save masks, so this port has no fence. */
#include <nuttx/config.h>

#include <assert.h>
#include <nuttx/irq.h>
#include <nuttx/sched.h>
#include <syslog.h>

#include "quarry.h"

#ifdef CONFIG_SMP
#define QUARRY_PORT_UNIQUE_CPUS 1
#define QR_NUTTX_CPUS CONFIG_SMP_NCPUS
#else
#define QUARRY_PORT_SINGLE_CPU 1
#define QR_NUTTX_CPUS 1
#endif

_Static_assert(sizeof(irqstate_t) <= sizeof(uintptr_t), "the saved state fits a word");

static inline unsigned quarry_port_cpu(void) { return (unsigned)this_cpu(); }
static inline uintptr_t quarry_port_irq_save(void) { return up_irq_save(); }
static inline void quarry_port_irq_restore(uintptr_t state) { up_irq_restore((irqstate_t)state); }

static inline _Noreturn void quarry_port_panic(const char *message) {
  syslog(LOG_EMERG, "%s\n", message);
  PANIC();
}
