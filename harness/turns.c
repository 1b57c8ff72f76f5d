/* swapcontext makes a system call, so a context serves only to get each CPU onto its stack. */
#undef _FORTIFY_SOURCE /* its longjmp refuses to change stacks */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include "turns.h"

#include <setjmp.h>
#include <stdlib.h>
#include <ucontext.h>

static struct {
  jmp_buf resume;
  bool running;
} cpus[TURNS_MOST_CPUS];

static unsigned current, running_count;
static void (*cpu_entry)(void);
static unsigned (*pick_cpu)(void);
static jmp_buf caller; /* of turns_boot or turns_run */

static _Noreturn void resume(unsigned cpu) {
  if (!cpus[cpu].running) abort();
  current = cpu;
  _longjmp(cpus[cpu].resume, 1);
}

static _Noreturn void resume_next(void) {
  if (running_count == 0) _longjmp(caller, 1);
  resume(pick_cpu());
}

/* Between runs a CPU waits at the top of the loop. */
static void cpu_main(void) {
  for (;;) {
    if (!_setjmp(cpus[current].resume)) resume_next();
    cpu_entry();
    cpus[current].running = false;
    running_count--;
  }
}

void turns_boot(unsigned cpu, void *stack, size_t size) {
  ucontext_t context;
  if (cpu >= TURNS_MOST_CPUS || running_count || getcontext(&context)) abort();
  context.uc_stack = (stack_t){.ss_sp = stack, .ss_size = size};
  context.uc_link = NULL;
#ifdef __x86_64__
  context.uc_mcontext.gregs[REG_RBP] = 0; /* where a backtrace ends */
#endif
  makecontext(&context, cpu_main, 0);
  current = cpu;
  if (!_setjmp(caller) && setcontext(&context)) abort();
}

void turns_run(unsigned count, void (*entry)(void), unsigned (*pick)(void)) {
  for (unsigned cpu = 0; cpu < count; cpu++) cpus[cpu].running = true;
  running_count = count;
  cpu_entry = entry;
  pick_cpu = pick;
  if (!_setjmp(caller)) resume_next();
}

void turns_yield(void) {
  const unsigned next = pick_cpu();
  if (next != current && !_setjmp(cpus[current].resume)) resume(next);
}

bool turns_running(unsigned cpu) { return cpus[cpu].running; }
