/* This kernel takes its traps itself, the ordinary way: a trap masks every interrupt until its
 * handler returns. x86.c and riscv.c do that, and main.c is the load. */
#ifndef TRAPS_H
#define TRAPS_H

#include <stdbool.h>

void traps_start(void); /* on each CPU: starts its timer, and turns interrupts on */
void traps_stop(void);
_Noreturn void traps_halt(void);
bool traps_enabled(void);
void on_tick(void);

/* With interrupts off: sets *waiting, and spins until another CPU clears it, in the state in which
 * a CPU is hardest to reach. */
void wait_out_of_reach(int *waiting);

#endif
