/* Quarry's port to Linux. */
#ifndef QUARRY_PORT_H
#define QUARRY_PORT_H

#include <linux/irqflags.h>
#include <linux/panic.h>
#include <linux/processor.h>
#include <linux/smp.h>

/* There is no fence. It would have to be an NMI, and Linux drops the NMIs of a CPU that is not
 * online, while a CPU that is starting may already allocate. */
#define QUARRY_PORT_UNIQUE_CPUS 1

static __always_inline unsigned quarry_port_cpu(void) { return smp_processor_id(); }

static __always_inline uintptr_t quarry_port_irq_save(void) {
  unsigned long state;
  local_irq_save(state);
  return state;
}

/* This is local_irq_restore, laid out for the usual caller, whose interrupts were on. */
static __always_inline void quarry_port_irq_restore(uintptr_t state) {
  if (likely(!irqs_disabled_flags(state))) local_irq_enable();
}

static inline __noreturn void quarry_port_panic(const char *message) { panic("%s", message); }

#define QUARRY_PORT_HAS_RELAX 1
static __always_inline void quarry_port_relax(void) { cpu_relax(); }

#endif
