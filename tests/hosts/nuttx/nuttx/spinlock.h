#pragma once
#include <nuttx/irq.h>

typedef int spinlock_t;
#define spin_lock_init(lock) (*(lock) = 0)

static inline irqstate_t spin_lock_irqsave(spinlock_t *lock) {
  const irqstate_t state = up_irq_save();
  while (atomic_xchg(lock, 1)) am_relax();
  return state;
}

static inline void spin_unlock_irqrestore(spinlock_t *lock, irqstate_t state) {
  atomic_xchg(lock, 0);
  up_irq_restore(state);
}
