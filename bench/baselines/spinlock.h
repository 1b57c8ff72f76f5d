/* What the textbook designs share: xv6's test-and-set lock, held with interrupts off. */
#ifndef BASELINE_SPINLOCK_H
#define BASELINE_SPINLOCK_H

#include <common.h>

#define MAX_CPUS 8
#define PAGE ((uintptr_t)4096)

typedef struct {
  int held;
} spinlock_t;

static inline void spin_lock(spinlock_t *lock) {
  while (atomic_xchg(&lock->held, 1)) {
  }
}

static inline void spin_unlock(spinlock_t *lock) {
  __atomic_store_n(&lock->held, 0, __ATOMIC_RELEASE);
}

static inline bool mask_interrupts(void) {
  bool were_on = ienabled();
  iset(false);
  return were_on;
}

static inline void restore_interrupts(bool were_on) {
  if (were_on) iset(true);
}

static inline uintptr_t round_up(uintptr_t value, uintptr_t power_of_two) {
  return (value + power_of_two - 1) & ~(power_of_two - 1);
}

#endif
