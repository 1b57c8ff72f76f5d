/* The machine under a pmm.c. It is a unit of its own, so that masking interrupts and asking for the
 * CPU cost a call each, as they do in the course's kernel. */
#include <stdio.h>
#include <stdlib.h>

#include "common.h"
#include "cpus.h"

Area heap;
static int cpu_total;
static _Thread_local bool interrupts_on = true;

void putch(char ch) { fputc(ch, stderr); }
void halt(int code) { _Exit(code); }
int cpu_count(void) { return cpu_total; }
int cpu_current(void) { return (int)this_cpu; }
bool ienabled(void) { return interrupts_on; }
void iset(bool enable) { interrupts_on = enable; }

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  heap = (Area){base, (char *)base + size};
  cpu_total = (int)cpus;
  pmm_module.init();
  return (struct allocator){pmm_module.alloc, pmm_module.free, .bounded = true};
}
