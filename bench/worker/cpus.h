/* The CPUs that a workload runs on: threads (threads.c), or turns on one thread (simulated.c). */
#ifndef BENCH_CPUS_H
#define BENCH_CPUS_H

#include "allocator.h"

enum { MOST_CPUS = 256 };

#if __STDC_HOSTED__
/* Reached as the peers reach their thread's cache. */
extern _Thread_local unsigned this_cpu __attribute__((tls_model("initial-exec")));
#else
extern unsigned this_cpu; /* bench/kernel has one */
#endif

/* Whether one runs at a time, until it calls the allocator or waits. */
extern const bool cpus_are_simulated;

/* Runs entry on each CPU, and returns when all have finished. */
void cpus_run(unsigned count, void (*entry)(void));

/* The body of every loop that waits for another CPU. */
void cpus_relax(void);

/* Waits until every CPU has called it. */
void cpus_meet(void);

/* What the CPUs must call in place of an allocator. Threads call the allocator itself. */
struct allocator cpus_adopt(struct allocator allocator);

static inline void cpu_pause(void) {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#endif
}

#endif
