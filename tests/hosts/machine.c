/* A stand-in for the course's machine, as a 32 or 64-bit process with a thread for each CPU. It
 * fails the run on what would break the real one. Usage: PROGRAM CPUS [ARGS] */
#define _GNU_SOURCE
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "check.h"
#include "machine.h"

enum { HEAP_SIZE = 96 << 20, ODD_START = 24, TIMER_PERIOD = 64 };

Area heap;
_Thread_local unsigned cpu_current_calls;
volatile unsigned storm_interrupts;

static int cpus;
static void (*cpu_entry)(void);
static Context *(*on_event)(Event, Context *);
static _Thread_local int this_cpu;
static _Thread_local bool interrupts_on;

void putch(char ch) { putchar(ch); }

void halt(int code) {
  fflush(stdout);
  _exit(code);
}

int cpu_count(void) { return cpus; }

int cpu_current(void) {
  if (interrupts_on) fail("cpu_current with interrupts on: the caller could move");
  cpu_current_calls++;
  return this_cpu;
}

int atomic_xchg(int *addr, int newval) {
  return __atomic_exchange_n(addr, newval, __ATOMIC_SEQ_CST);
}

bool cte_init(Context *(*handler)(Event, Context *)) {
  on_event = handler;
  return true;
}

bool ienabled(void) { return interrupts_on; }

#ifdef __x86_64__
enum { TRAP_FLAG = 0x100, RED_ZONE = 128 };

static bool storming;

static void take_red_zone(int signal, siginfo_t *info, void *context) {
  (void)signal, (void)info;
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

/* A pending timer interrupt arrives the moment that it is unmasked. */
void iset(bool enable) {
  static _Thread_local unsigned unmasked;
  if (enable && !on_event) fail("iset(true) before cte_init resets the machine");
  interrupts_on = false;
  if (enable && ++unmasked % TIMER_PERIOD == 0) on_event((Event){.event = EVENT_IRQ_TIMER}, NULL);
  interrupts_on = enable;
  unmask_storm(enable);
}

static void *run_cpu(void *number) {
  this_cpu = (int)(intptr_t)number;
  cpu_entry();
  fail("a CPU's entry returned");
}

bool mpe_init(void (*entry)(void)) {
  pthread_t thread;
  cpu_entry = entry;
  for (intptr_t cpu = 1; cpu < cpus; cpu++)
    CHECK(pthread_create(&thread, NULL, run_cpu, (void *)cpu) == 0);
  return run_cpu(0);
}

int main(int argc, char **argv) {
  static char ram[HEAP_SIZE];
  CHECK(argc >= 2);
  cpus = (int)strtol(argv[1], NULL, 10);
  heap = (Area){ram + ODD_START, ram + HEAP_SIZE};
  return kernel_main(argc > 2 ? argv[2] : "");
}
