#include "probe.h"

static int ticks[AM_MAX_CPUS];

static Context *count_tick(Event event, Context *context) {
  assert(event.event == EVENT_IRQ_TIMER && !ienabled());
  for (int i = 0; i < 300; i++) am_relax(); /* long enough for a nap inside the handler */
  increment(ticks[cpu_current()]);
  return context;
}

static void await_ticks(void (*wait)(void)) {
  int goal = load(ticks[cpu_current()]) + 3;
  while (load(ticks[cpu_current()]) < goal) wait();
  assert(ienabled());
}

static void spin(void) {}

static void watch_timer(void) {
  iset(true);
  await_ticks(am_sleep);
  await_ticks(am_relax);
  await_ticks(spin);
  iset(false);
  int before = load(ticks[cpu_current()]);
  for (uint64_t end = am_clock_ns() + 20000000; am_clock_ns() < end;) am_relax();
  assert(!ienabled() && load(ticks[cpu_current()]) == before);
  iset(true);
  await_ticks(am_sleep);
}

void probe_timers(void) {
  cte_init(count_tick);
  on_every_cpu(watch_timer, NULL);
}

#ifdef AM_HAS_THREADS
/* More threads than CPUs, in one queue. Each must be preempted, yield and move, and keep its
 * registers and its interrupt state. */
enum { THREADS = AM_MAX_CPUS + 3, SWITCHES = 5 };

static struct thread {
  Context *context;
  bool running;
  int preempted, yielded;
  char stack[8192];
} threads[THREADS], *current[AM_MAX_CPUS];

static Context *schedule(Event event, Context *context) {
  static int lock, next;
  while (atomic_xchg(&lock, 1)) am_relax();
  struct thread *thread = current[cpu_current()];
  if (thread) {
    thread->context = context;
    thread->running = false;
    increment(*(event.event == EVENT_YIELD ? &thread->yielded : &thread->preempted));
  }
  do thread = &threads[next++ % THREADS];
  while (thread->running);
  thread->running = true;
  current[cpu_current()] = thread;
  atomic_xchg(&lock, 0);
  return thread->context;
}

/* Enough live values to fill the registers. */
__attribute__((noinline)) static uint64_t churn(uint64_t seed) {
  uint64_t v[24];
  for (size_t i = 0; i < LENGTH(v); i++) v[i] = seed + i;
  for (int round = 0; round < 500; round++)
#pragma GCC unroll 24
    for (size_t i = 0; i < LENGTH(v); i++) v[i] = v[i] * 3 + v[(i + 1) % LENGTH(v)];
  return v[0];
}

static void work(void *arg) {
  static int finished;
  struct thread *self = arg;
  assert(IN_RANGE(&self, RANGE(self->stack, self->stack + sizeof self->stack)) && ienabled());
  volatile uint64_t seed = self - threads;
  uint64_t expected = churn(seed);
  int first_cpu = cpu_current();
  while (load(self->preempted) < SWITCHES) assert(churn(seed) == expected);
  bool moved = cpu_count() == 1;
  for (int i = 0; i < SWITCHES || !moved; i++) {
    iset(i % 2);
    am_fence(-1);
    yield();
    assert(ienabled() == i % 2);
    moved |= cpu_current() != first_cpu;
  }
  assert(load(self->yielded) >= SWITCHES);
  if (increment(finished) == THREADS) halt(0);
  for (iset(true);;) am_sleep();
}

static void become_thread(void) {
  yield();
  panic("yield came back to a context that was dropped");
}

void probe_threads(void) {
  for (struct thread *t = threads; t < threads + THREADS; t++)
    t->context = kcontext(RANGE(t->stack, t->stack + sizeof t->stack), work, t);
  cte_init(schedule);
  on_every_cpu(become_thread, NULL);
}

static Context *yield_again(Event event, Context *context) {
  (void)event;
  yield();
  return context;
}

void probe_yield_in_handler(void) {
  cte_init(yield_again);
  yield();
}
#endif
