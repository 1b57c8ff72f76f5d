/* LK has no way to fence another CPU that works on all its architectures, so this port has none. */
#include <arch/interrupts.h>
#include <arch/ops.h>
#include <lk/debug.h>

#include "quarry.h"

#if SMP_MAX_CPUS > 1
#define QUARRY_PORT_UNIQUE_CPUS 1
#else
#define QUARRY_PORT_SINGLE_CPU 1
#endif

/* Each architecture has a struct of its own for the saved state. */
union qr_lk_irq {
  uintptr_t word;
  arch_interrupt_saved_state_t state;
};
_Static_assert(sizeof(union qr_lk_irq) == sizeof(uintptr_t), "the saved state fits a word");

static inline unsigned quarry_port_cpu(void) { return arch_curr_cpu_num(); }

static inline uintptr_t quarry_port_irq_save(void) {
  union qr_lk_irq irq = {0};
  irq.state = arch_interrupt_save();
  return irq.word;
}

static inline void quarry_port_irq_restore(uintptr_t word) {
  arch_interrupt_restore((union qr_lk_irq){word}.state);
}

static inline _Noreturn void quarry_port_panic(const char *message) { panic("%s\n", message); }
