#ifndef AM_INLINE_H
#define AM_INLINE_H

#include <stdbool.h>
#include <stdint.h>

#define AM_FLAGS_IF 0x200

/* Volatile, since a thread may move to another CPU between two calls. */
inline int cpu_current(void) {
  uint64_t number;
  __asm__ volatile("movl %%gs:0, %k0" : "=r"(number));
  if (number > INT32_MAX) __builtin_unreachable(); /* saves extending it */
  return (int)number;
}

inline bool ienabled(void) {
  uint64_t flags;
  __asm__ volatile("pushfq; popq %0" : "=r"(flags));
  return flags & AM_FLAGS_IF;
}

inline void iset(bool enable) {
  if (enable)
    __asm__ volatile("sti" ::: "memory");
  else
    __asm__ volatile("cli" ::: "memory");
}

inline uintptr_t am_irq_save(void) {
  uintptr_t flags;
  __asm__ volatile("pushfq; popq %0; cli" : "=r"(flags) : : "memory");
  return flags;
}

/* popfq would save an instruction, but takes far longer. */
inline void am_irq_restore(uintptr_t state) {
  if (__builtin_expect(state & AM_FLAGS_IF, AM_FLAGS_IF)) iset(true);
}

inline uint64_t am_instructions(void) {
  uint64_t low, high;
  __asm__ volatile("rdtsc" : "=a"(low), "=d"(high) : : "memory");
  return high << 32 | low;
}

#endif
