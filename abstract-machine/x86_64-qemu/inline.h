#ifndef AM_INLINE_H
#define AM_INLINE_H

#include <stdbool.h>
#include <stdint.h>

/* Volatile, since a thread may move to another CPU between two calls. */
inline int cpu_current(void) {
  int number;
  __asm__ volatile("movl %%gs:0, %0" : "=r"(number));
  return number;
}

inline bool ienabled(void) {
  uint64_t flags;
  __asm__ volatile("pushfq; popq %0" : "=r"(flags));
  return flags & 0x200;
}

inline void iset(bool enable) {
  if (enable)
    __asm__ volatile("sti" ::: "memory");
  else
    __asm__ volatile("cli" ::: "memory");
}

inline uint64_t am_instructions(void) {
  uint64_t low, high;
  __asm__ volatile("rdtsc" : "=a"(low), "=d"(high) : : "memory");
  return high << 32 | low;
}

#endif
