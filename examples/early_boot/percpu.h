/* Per-CPU data, behind a register that the machine leaves alone: FS on x86-64, gp on RISC-V. Until
 * a CPU has set it, a read through it faults. */
#ifndef PERCPU_H
#define PERCPU_H

#include <stdbool.h>
#include <stdint.h>

struct percpu {
  struct percpu *itself;
  unsigned number;
  void *scratch;
};

/* Set by the boot CPU once it has its own data, and before it starts any other. */
extern bool percpu_ready;

#ifdef __x86_64__
static inline void set_this_cpu(struct percpu *data) {
  enum { HALF = 32 };
  const uint32_t msr_fs_base = 0xc0000100;
  const uintptr_t base = (uintptr_t)data;
  __asm__ volatile("wrmsr" : : "c"(msr_fs_base), "a"(base), "d"(base >> HALF) : "memory");
}

static inline struct percpu *this_cpu(void) {
  struct percpu *data;
  __asm__ volatile("mov %%fs:0, %0" : "=r"(data));
  return data;
}
#else
static inline void set_this_cpu(struct percpu *data) {
  __asm__ volatile("mv gp, %0" : : "r"(data) : "memory");
}

static inline struct percpu *this_cpu(void) {
  struct percpu *data;
  __asm__ volatile("ld %0, 0(gp)" : "=r"(data));
  return data;
}
#endif

#endif
