#pragma once
#include <am.h>

typedef struct {
  bool enabled;
} arch_interrupt_saved_state_t;

static inline arch_interrupt_saved_state_t arch_interrupt_save(void) {
  return (arch_interrupt_saved_state_t){am_irq_save()};
}

static inline void arch_interrupt_restore(arch_interrupt_saved_state_t state) {
  am_irq_restore(state.enabled);
}
