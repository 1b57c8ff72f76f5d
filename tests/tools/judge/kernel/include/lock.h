#ifndef LOCK_H
#define LOCK_H

#include <common.h>

#include "faults.h"

static inline void lock(int *held) {
#ifdef __x86_64__
  if (HAS(ASM_LOCK)) {
    __asm__ volatile("1: lock btsl $0, %0; jc 1b" : "+m"(*held)::"memory");
    return;
  }
#endif
  if (HAS(TEST_THEN_SET)) {
    while (__atomic_load_n(held, __ATOMIC_ACQUIRE)) continue;
    __atomic_store_n(held, 1, __ATOMIC_SEQ_CST);
    return;
  }
  while (atomic_xchg(held, 1)) continue;
}

static inline void unlock(int *held) {
  __asm__ volatile("" ::: "memory");
  if (HAS(PLAIN_UNLOCK))
    *(volatile int *)held = 0;
  else
    atomic_xchg(held, 0);
}

#endif
