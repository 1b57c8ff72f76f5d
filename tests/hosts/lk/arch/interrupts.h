#pragma once
#include <am.h>

typedef struct {
  bool enabled;
} arch_interrupt_saved_state_t;

static inline arch_interrupt_saved_state_t arch_interrupt_save(void) {
  const arch_interrupt_saved_state_t state = {ienabled()};
  iset(false);
  return state;
}

static inline void arch_interrupt_restore(arch_interrupt_saved_state_t state) {
  iset(state.enabled);
}
