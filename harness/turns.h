/* Simulated CPUs: coroutines that take turns on one thread of a Linux process. The user decides
 * when a turn ends and who is next, so a run repeats exactly. */
#ifndef HARNESS_TURNS_H
#define HARNESS_TURNS_H

#include <stdbool.h>
#include <stddef.h>

enum { TURNS_MOST_CPUS = 256 };

/* Gives a CPU its stack, before its first run. */
void turns_boot(unsigned cpu, void *stack, size_t size);

/* Runs `entry` on CPUs 0 to count - 1, and returns when it has returned on all. `pick` names the
 * CPU to run next, which must be running: at the start, in turns_yield, and when one returns. */
void turns_run(unsigned count, void (*entry)(void), unsigned (*pick)(void));

/* Returns when the caller is picked again, which may be at once. */
void turns_yield(void);

/* Whether the CPU has yet to return from `entry`. */
bool turns_running(unsigned cpu);

#endif
