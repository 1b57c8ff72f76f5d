/* Private to the layer: what common/ and each machine provide to one another. */
#ifndef AM_MACHINE_H
#define AM_MACHINE_H

#include <am.h>
#include <klib-macros.h>
#include <klib.h>

enum {
  AM_PAGE = 4096,
  AM_TICK_NS = 2000000, /* from the end of one tick's handler to the next tick */
  AM_NAP_NS = 50000,
};

/* Where a CPU was stopped. `link` is the return address, on machines that keep it in a register. */
struct am_place {
  uintptr_t pc, frame, link;
};

/* From common/. */
extern int am_cpus;
void am_add_memory(uintptr_t start, uintptr_t end);
void am_reserve_memory(uintptr_t start, uintptr_t end); /* after every am_add_memory */
_Noreturn void am_run_cpu(void);
Context *am_dispatch(int event, Context *context);
_Noreturn void am_exception(const char *name, uintptr_t cause, uintptr_t address,
                            struct am_place place);

/* From each machine. */
void am_start_cpus(void); /* each of the others calls am_run_cpu */
void am_arm_timer(void);  /* one tick on this CPU, AM_TICK_NS from now */
void am_nap(void);        /* gives up the host's core for a moment, and takes no interrupt */
_Noreturn void am_exit(int status);

#endif
