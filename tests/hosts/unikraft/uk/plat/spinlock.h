#pragma once
#include <am.h>

typedef int __spinlock;
#define UKARCH_SPINLOCK_INITIALIZER() 0

extern _Thread_local int spinlocks_held;

static inline unsigned long take_spinlock(__spinlock *lock) {
  const unsigned long irq = am_irq_save();
  while (atomic_xchg(lock, 1)) am_relax();
  spinlocks_held++;
  return irq;
}

#define ukplat_spin_lock_irqsave(lock, irq) ((irq) = take_spinlock(lock))

static inline void ukplat_spin_unlock_irqrestore(__spinlock *lock, unsigned long irq) {
  spinlocks_held--;
  atomic_xchg(lock, 0);
  am_irq_restore(irq);
}
