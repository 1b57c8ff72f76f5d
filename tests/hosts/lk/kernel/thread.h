#pragma once
#include <arch/interrupts.h>

typedef struct {
  int held, wanted; /* wanted is set for good once a CPU has had to wait */
} spin_lock_t;
#define SPIN_LOCK_INITIAL_VALUE                                                                    \
  { 0, 0 }

static inline void spin_lock(spin_lock_t *lock) {
  for (; atomic_xchg(&lock->held, 1); am_relax()) atomic_xchg(&lock->wanted, 1);
}

static inline void spin_unlock(spin_lock_t *lock) { atomic_xchg(&lock->held, 0); }

static inline arch_interrupt_saved_state_t spin_lock_irqsave(spin_lock_t *lock) {
  const arch_interrupt_saved_state_t state = arch_interrupt_save();
  spin_lock(lock);
  return state;
}

static inline void spin_unlock_irqrestore(spin_lock_t *lock, arch_interrupt_saved_state_t state) {
  spin_unlock(lock);
  arch_interrupt_restore(state);
}

extern spin_lock_t thread_lock;
#define THREAD_LOCK(state)                                                                         \
  const arch_interrupt_saved_state_t state = spin_lock_irqsave(&thread_lock)
#define THREAD_UNLOCK(state) spin_unlock_irqrestore(&thread_lock, state)
