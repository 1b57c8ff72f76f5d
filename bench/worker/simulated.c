/* Any number of CPUs on one thread. They take turns, one call of the allocator each, so that every
 * count repeats exactly. */
#undef _FORTIFY_SOURCE /* its longjmp refuses to change stacks */
#include <setjmp.h>
#include <ucontext.h>

#include "cpus.h"
#include "system.h"

enum { STACK_SIZE = 64 << 10 };

_Thread_local unsigned this_cpu;

/* swapcontext makes a system call, so contexts serve only to get onto each stack once. */
static struct {
  jmp_buf resume;
  enum { NEW, STARTED, FINISHED } state;
} cpus[MOST_CPUS];
static unsigned cpu_total, running;
static void (*cpu_entry)(void);
static jmp_buf all_finished;
static struct allocator inner;

static void start(void);

static _Noreturn void enter_next_cpu(void) {
  do this_cpu = this_cpu + 1 < cpu_total ? this_cpu + 1 : 0;
  while (cpus[this_cpu].state == FINISHED);
  if (cpus[this_cpu].state == STARTED) _longjmp(cpus[this_cpu].resume, 1);
  static ucontext_t context;
  getcontext(&context);
  context.uc_stack = (stack_t){.ss_sp = map_scratch(STACK_SIZE), .ss_size = STACK_SIZE};
  makecontext(&context, start, 0);
  setcontext(&context);
  die("cannot start a simulated CPU");
}

static void start(void) {
  cpus[this_cpu].state = STARTED;
  cpu_entry();
  cpus[this_cpu].state = FINISHED;
  if (--running == 0) _longjmp(all_finished, 1);
  enter_next_cpu();
}

void cpus_run(unsigned count, void (*entry)(void)) {
  cpu_total = running = count;
  cpu_entry = entry;
  this_cpu = count - 1;
  if (!_setjmp(all_finished)) enter_next_cpu();
}

void cpus_relax(void) {
  if (!_setjmp(cpus[this_cpu].resume)) enter_next_cpu();
}

static void *alloc_in_turn(size_t size) {
  cpus_relax();
  return inner.alloc(size);
}

static void free_in_turn(void *block) {
  cpus_relax();
  inner.free(block);
}

struct allocator cpus_adopt(struct allocator allocator) {
  inner = allocator;
  return (struct allocator){alloc_in_turn, free_in_turn, allocator.bounded};
}
