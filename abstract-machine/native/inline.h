/* Interrupts are masked by a flag, not a system call: a tick that finds them off is left pending,
 * and iset delivers it. Only a CPU's own thread and its signal handler touch these. */
#ifndef AM_INLINE_H
#define AM_INLINE_H

#include <stdbool.h>
#include <stdint.h>

struct am_native_cpu {
  int number;
  volatile bool enabled, pending;
};

extern _Thread_local struct am_native_cpu am_this_cpu __attribute__((tls_model("local-exec")));
void am_deliver_tick(void);

inline int cpu_current(void) { return am_this_cpu.number; }

inline bool ienabled(void) { return am_this_cpu.enabled; }

inline void iset(bool enable) {
  __asm__ volatile("" ::: "memory");
  am_this_cpu.enabled = enable;
  __asm__ volatile("" ::: "memory");
  if (enable && __builtin_expect(am_this_cpu.pending, false)) am_deliver_tick();
}

inline uintptr_t am_irq_save(void) {
  bool enabled = ienabled();
  iset(false);
  return enabled;
}

inline void am_irq_restore(uintptr_t state) { iset(state); }

inline uint64_t am_instructions(void) { return 0; }

#endif
