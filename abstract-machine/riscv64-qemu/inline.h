/* iset masks the timer in `sie`, and leaves `sstatus.SIE` on, so that a fence's IPI gets through.
 */
#ifndef AM_INLINE_H
#define AM_INLINE_H

#include <stdbool.h>
#include <stdint.h>

#define AM_SIE_TIMER 0x20ul

/* Volatile, since a thread may move to another CPU between two calls. */
inline int cpu_current(void) {
  long number;
  __asm__ volatile("mv %0, tp" : "=r"(number));
  if (number < 0 || number > INT32_MAX) __builtin_unreachable(); /* saves extending it */
  return (int)number;
}

inline bool ienabled(void) {
  unsigned long enabled;
  __asm__ volatile("csrr %0, sie" : "=r"(enabled));
  return enabled & AM_SIE_TIMER;
}

inline void iset(bool enable) {
  if (enable)
    __asm__ volatile("csrs sie, %0" : : "r"(AM_SIE_TIMER) : "memory");
  else
    __asm__ volatile("csrc sie, %0" : : "r"(AM_SIE_TIMER) : "memory");
}

inline uintptr_t am_irq_save(void) {
  uintptr_t state;
  __asm__ volatile("csrrc %0, sie, %1" : "=r"(state) : "r"(AM_SIE_TIMER) : "memory");
  return state;
}

inline void am_irq_restore(uintptr_t state) {
  __asm__ volatile("csrw sie, %0" : : "r"(state) : "memory");
}

inline uint64_t am_instructions(void) {
  uint64_t count;
  __asm__ volatile("rdinstret %0" : "=r"(count) : : "memory");
  return count;
}

#endif
