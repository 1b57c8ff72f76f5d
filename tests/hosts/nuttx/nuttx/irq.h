#pragma once
#include <am.h>

typedef bool irqstate_t;

static inline irqstate_t up_irq_save(void) {
  const bool enabled = ienabled();
  iset(false);
  return enabled;
}

static inline void up_irq_restore(irqstate_t state) { iset(state); }
