/* Signals as interrupts and exceptions. */
#define _GNU_SOURCE
#include <errno.h>
#include <signal.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "native.h"

/* There are no threads to switch between, so a context is only something to hand back. */
struct Context {
  char unused;
};

static const char *const exception_names[] = {
    [SIGSEGV] = "segmentation fault", [SIGBUS] = "bus error",   [SIGILL] = "illegal instruction",
    [SIGFPE] = "arithmetic error",    [SIGTRAP] = "breakpoint", [SIGABRT] = "abort",
};

static _Thread_local timer_t timer;

void am_arm_timer(void) {
  struct itimerspec once = {.it_value.tv_nsec = AM_TICK_NS};
  am_require(!timer_settime(timer, 0, &once, NULL), "set a timer");
}

/* The timer is off from its signal until am_dispatch arms it again, so one tick is in flight at
 * most. The loop is for the next, should it come before interrupts are back on. */
void am_deliver_tick(void) {
  while (am_this_cpu.pending) {
    am_this_cpu.enabled = false;
    am_this_cpu.pending = false;
    Context interrupted;
    Context *next = am_dispatch(EVENT_IRQ_TIMER, &interrupted);
    panic_on(next != &interrupted, "the native machine cannot switch contexts");
    am_this_cpu.enabled = true;
  }
}

static void on_tick(int signal) {
  (void)signal;
  int saved = errno;
  am_this_cpu.pending = true;
  if (ienabled()) am_deliver_tick();
  errno = saved;
}

void am_sleep(void) {
  panic_on(!ienabled(), "am_sleep with interrupts off");
  pause();
}

static struct am_place place_of(const mcontext_t *registers) {
#if defined(__x86_64__)
  return (struct am_place){.pc = registers->gregs[REG_RIP], .frame = registers->gregs[REG_RBP]};
#elif defined(__i386__)
  return (struct am_place){.pc = registers->gregs[REG_EIP], .frame = registers->gregs[REG_EBP]};
#elif defined(__aarch64__)
  return (struct am_place){.pc = registers->pc, .frame = registers->regs[29]};
#else
#error "the native machine needs an x86 or AArch64 host"
#endif
}

static void on_exception(int signal, siginfo_t *info, void *context) {
  struct am_place place = place_of(&((ucontext_t *)context)->uc_mcontext);
  bool has_address = info->si_code > 0 && info->si_code != SI_KERNEL; /* x86's #GP has none */
  uintptr_t address = has_address ? (uintptr_t)info->si_addr : place.pc;
  am_exception(exception_names[signal], signal, address, place);
}

static void install_handlers(void) {
  struct sigaction tick = {.sa_handler = on_tick, .sa_flags = SA_RESTART};
  struct sigaction exception = {.sa_sigaction = on_exception,
                                .sa_flags = SA_SIGINFO | SA_ONSTACK | SA_NODEFER};
  sigaction(SIGVTALRM, &tick, NULL);
  for (int signal = 0; signal < (int)LENGTH(exception_names); signal++)
    if (exception_names[signal]) sigaction(signal, &exception, NULL);
}

void am_catch_signals(void) {
  static char stacks[AM_MAX_CPUS][64 << 10];
  if (cpu_current() == 0) install_handlers();
  stack_t stack = {.ss_sp = stacks[cpu_current()], .ss_size = sizeof stacks[0]};
  am_require(!sigaltstack(&stack, NULL), "set the exception stack");
  struct sigevent tick = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGVTALRM};
  tick._sigev_un._tid = gettid();
  am_require(!timer_create(CLOCK_MONOTONIC, &tick, &timer), "create a timer");
  /* TSan sets up a thread's signal state at its first blocking call, and loses a signal that comes
   * meanwhile. So make that call before the timer is armed. */
  am_nap();
}
