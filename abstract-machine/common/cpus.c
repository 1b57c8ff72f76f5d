/* Starting and stopping CPUs, and handing their events to the kernel. */
#include "machine.h"

enum { HIGHEST_STATUS = 123, SPINS_PER_NAP = 256 };

/* The out-of-line copies. */
extern inline int cpu_current(void);
extern inline bool ienabled(void);
extern inline void iset(bool enable);
extern inline uintptr_t am_irq_save(void);
extern inline void am_irq_restore(uintptr_t state);
extern inline uint64_t am_instructions(void);

int am_cpus;
static void (*cpu_entry)(void);
static Context *(*event_handler)(Event, Context *);
static struct { _Alignas(64) unsigned count; } spins[AM_MAX_CPUS];

int cpu_count(void) { return am_cpus; }

int atomic_xchg(int *addr, int newval) {
  return __atomic_exchange_n(addr, newval, __ATOMIC_SEQ_CST);
}

void putch(char ch) { am_write(&ch, 1); }

void halt(int code) {
  iset(false);
  am_exit(code >= 0 && code <= HIGHEST_STATUS ? code : 1);
}

bool mpe_init(void (*entry)(void)) {
  panic_on(cpu_entry, "mpe_init was called twice");
  iset(false);
  cpu_entry = entry;
  am_start_cpus();
  am_run_cpu();
}

void am_run_cpu(void) {
  if (event_handler) am_arm_timer();
  cpu_entry();
  panic("the entry given to mpe_init returned");
}

bool cte_init(Context *(*handler)(Event ev, Context *ctx)) {
  panic_on(cpu_entry, "cte_init must come before mpe_init");
  event_handler = handler;
  am_arm_timer();
  return true;
}

/* The timer is armed after the handler, so that however slow that is, the CPU makes progress. */
Context *am_dispatch(int event, Context *context) {
  panic_on(!event_handler, "yield needs cte_init");
  bool tick = event == EVENT_IRQ_TIMER;
  Context *next = event_handler((Event){.event = event, .msg = tick ? "timer" : "yield"}, context);
  panic_on(!next, "the event handler returned no context");
  iset(false);
  if (tick) am_arm_timer();
  return next;
}

/* A thread that moves to another CPU here may lose a count, which does no harm. */
void am_relax(void) {
  unsigned *count = &spins[cpu_current()].count;
  unsigned spun = __atomic_load_n(count, __ATOMIC_RELAXED) + 1;
  __atomic_store_n(count, spun, __ATOMIC_RELAXED);
  if (spun % SPINS_PER_NAP == 0) am_nap();
}
