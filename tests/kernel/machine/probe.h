/* A kernel that tries one thing of the machine, named by its arguments, and halts with 0 if it
 * works. test_machine.py runs it. */
#ifndef PROBE_H
#define PROBE_H

#include <klib-macros.h>
#include <klib.h>

#define load(variable) __atomic_load_n(&(variable), __ATOMIC_RELAXED)
#define store(variable, value) __atomic_store_n(&(variable), value, __ATOMIC_RELAXED)
#define increment(variable) __atomic_add_fetch(&(variable), 1, __ATOMIC_RELAXED)

extern const char *argument; /* what follows the probe's name and a space */

/* Runs `body` on every CPU, then `verdict`, if any, on one, and halts with 0. */
_Noreturn void on_every_cpu(void (*body)(void), void (*verdict)(void));

void probe_klib(void), probe_lines(void);
void probe_timers(void), probe_threads(void), probe_yield_in_handler(void);
void probe_litmus(void), probe_fences(void), probe_masked_target(void);

#endif
