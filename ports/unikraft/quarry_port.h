/* Unikraft's calls to other CPUs are interrupts that can be masked, so this port has no fence. */
#include <uk/config.h>

#include <uk/arch/lcpu.h>
#include <uk/assert.h>
#include <uk/plat/lcpu.h>

#include "quarry.h"

#if CONFIG_LIBQUARRY_DEBUG
#define QUARRY_DEBUG 1
#endif

/* With ukvmem, ukboot starts the heap on 64 KB. That holds the caches of this many CPUs, and what
 * ukboot allocates before it adds the rest. More CPUs than that share the caches, under locks. */
#define QR_UK_MOST_CPUS_WITH_VMEM 8

#if !CONFIG_HAVE_SMP
#define QUARRY_PORT_SINGLE_CPU 1
#define QR_UK_CPUS 1
#elif CONFIG_LIBUKVMEM && CONFIG_UKPLAT_LCPU_MAXCOUNT > QR_UK_MOST_CPUS_WITH_VMEM
#define QR_UK_CPUS QR_UK_MOST_CPUS_WITH_VMEM
#else
#define QUARRY_PORT_UNIQUE_CPUS 1
#define QR_UK_CPUS CONFIG_UKPLAT_LCPU_MAXCOUNT
#endif

#define QUARRY_PORT_HAS_RELAX 1

static inline unsigned quarry_port_cpu(void) { return ukplat_lcpu_idx(); }
static inline uintptr_t quarry_port_irq_save(void) { return ukplat_lcpu_save_irqf(); }
static inline void quarry_port_irq_restore(uintptr_t state) { ukplat_lcpu_restore_irqf(state); }
static inline void quarry_port_relax(void) { ukarch_spinwait(); }
static inline _Noreturn void quarry_port_panic(const char *message) { UK_CRASH("%s\n", message); }
