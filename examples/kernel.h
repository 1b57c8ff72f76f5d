/* What the ports in this folder need of a kernel. Here the abstract machine provides it. */
#ifndef KERNEL_H
#define KERNEL_H

#include <klib.h>

#define KERNEL_MAX_CPUS AM_MAX_CPUS

/* Counts from 0, with no gaps. An APIC's or a hart's id will not do. */
static inline unsigned kernel_cpu(void) { return (unsigned)cpu_current(); }

static inline _Noreturn void kernel_panic(const char *message) {
  printf("kernel panic: %s\n", message);
  halt(1);
}

#ifdef __x86_64__
/* Where the local APIC's registers are mapped, uncached. */
#define KERNEL_APIC ((volatile uint32_t *)0xfee00000)
#else
/* The id that the firmware gave this hart in a0. */
static inline uintptr_t kernel_hart(void) {
  extern uintptr_t am_hart_of[];
  return am_hart_of[kernel_cpu()];
}
#endif

#endif
