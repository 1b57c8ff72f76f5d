/* The native machine, made strict: it fails the run on what would break the course's real one. The
 * linker sends the kernel's calls of cpu_current, cte_init and iset here first. */
#define _GNU_SOURCE
#include <signal.h>
#include <string.h>

#include "check.h"
#include "machine.h"

enum { ODD_START = 24, TIMER_PERIOD = 64 };

_Thread_local unsigned cpu_current_calls;
volatile unsigned storm_interrupts;

static bool has_handler;

int __real_cpu_current(void);
bool __real_cte_init(Context *(*handler)(Event, Context *));
void __real_iset(bool enable);

int __wrap_cpu_current(void) {
  if (ienabled()) fail("cpu_current with interrupts on: the caller could move");
  cpu_current_calls++;
  return __real_cpu_current();
}

bool __wrap_cte_init(Context *(*handler)(Event, Context *)) {
  has_handler = true;
  return __real_cte_init(handler);
}

#ifdef __x86_64__
enum { TRAP_FLAG = 0x100, RED_ZONE = 128 };

static bool storming;

static void take_red_zone(int signal, siginfo_t *info, void *context) {
  (void)signal;
  (void)info;
  char *stack = (char *)((ucontext_t *)context)->uc_mcontext.gregs[REG_RSP];
  memset(stack - RED_ZONE, 0xcc, RED_ZONE);
  storm_interrupts++;
}

void start_interrupt_storm(void) {
  static char stack[1 << 16];
  struct sigaction action = {.sa_sigaction = take_red_zone, .sa_flags = SA_SIGINFO | SA_ONSTACK};
  CHECK(sigaltstack(&(stack_t){.ss_sp = stack, .ss_size = sizeof stack}, NULL) == 0);
  CHECK(sigaction(SIGTRAP, &action, NULL) == 0);
  storming = true;
}

static void unmask_storm(bool enable) {
  if (!storming) return;
  uint64_t flags = __builtin_ia32_readeflags_u64();
  __builtin_ia32_writeeflags_u64(enable ? flags | TRAP_FLAG : flags & ~(uint64_t)TRAP_FLAG);
}
#else
void start_interrupt_storm(void) { fail("only x86-64 has a red zone"); }
static void unmask_storm(bool enable) { (void)enable; }
#endif

/* Besides the timer's own ticks, one often arrives the moment that it is unmasked. */
void __wrap_iset(bool enable) {
  static _Thread_local unsigned unmasked;
  if (enable && !has_handler) fail("iset(true) before cte_init resets the machine");
  if (enable && ++unmasked % TIMER_PERIOD == 0) am_this_cpu.pending = true;
  __real_iset(enable);
  unmask_storm(enable);
}

int main(const char *args) {
  heap.start = (char *)heap.start + ODD_START;
  return kernel_main(args);
}
