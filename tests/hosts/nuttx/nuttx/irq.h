#pragma once
#include <am.h>

typedef bool irqstate_t;

static inline irqstate_t up_irq_save(void) { return am_irq_save(); }

static inline void up_irq_restore(irqstate_t state) { am_irq_restore(state); }
