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
  if (HAS(TICKET_LOCK)) {
    uint16_t *next = (uint16_t *)held, *serving = next + 1;
    uint16_t ticket = __atomic_fetch_add(next, 1, __ATOMIC_RELAXED);
    while (__atomic_load_n(serving, __ATOMIC_ACQUIRE) != ticket) yield();
    return;
  }
  if (HAS(LOCK_KNOWS_HOLDER)) {
    panic_on(*(volatile int *)held == cpu_current() + 1, "this CPU holds the lock");
    while (!__sync_bool_compare_and_swap(held, 0, cpu_current() + 1)) yield();
    return;
  }
  if (HAS(TEST_THEN_SET)) {
    while (__atomic_load_n(held, __ATOMIC_ACQUIRE)) continue;
    __atomic_store_n(held, 1, __ATOMIC_SEQ_CST);
    return;
  }
  while (atomic_xchg(held, 1)) continue;
}

static inline void unlock(int *held) {
  __asm__ volatile("" ::: "memory");
  if (HAS(TICKET_LOCK))
    __atomic_fetch_add((uint16_t *)held + 1, 1, __ATOMIC_RELEASE);
  else if (HAS(PLAIN_UNLOCK))
    *(volatile int *)held = 0;
  else
    atomic_xchg(held, 0);
}

#endif
