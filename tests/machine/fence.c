#include "probe.h"

/* Store buffering, without lockstep. CPU 0 loops on "store step, load each round" with no barrier
 * and interrupts off; every other CPU loops on "store round, fence, load step". If step s did not
 * see round r, then round r must see step s. */
enum { ROUNDS = 1000 };

static struct { _Alignas(64) uint64_t value; } step, rounds[AM_MAX_CPUS];
static uint64_t last_blind_step[AM_MAX_CPUS][ROUNDS + 1], seen_step[AM_MAX_CPUS][ROUNDS + 1];

static void take_steps(void) {
  uint64_t known[AM_MAX_CPUS] = {0};
  int count = cpu_count();
  for (uint64_t now = 1, left = (count - 1) * ROUNDS; left; now++) {
    store(step.value, now);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    for (int cpu = 1; cpu < count; cpu++)
      for (uint64_t round = load(rounds[cpu].value); known[cpu] < round; left--)
        last_blind_step[cpu][++known[cpu]] = now - 1;
    if (now % 64 == 0) am_relax();
  }
}

/* Waiting for a new step keeps the two sides running at the same time, where the host allows. */
static void take_rounds(int self) {
  for (uint64_t round = 1; round <= ROUNDS; round++) {
    while (load(step.value) == seen_step[self][round - 1]) am_relax();
    store(rounds[self].value, round);
    am_fence(round % 2 ? 0 : -1);
    seen_step[self][round] = load(step.value);
  }
}

static void litmus(void) {
  if (cpu_current() == 0)
    take_steps();
  else
    take_rounds(cpu_current());
}

static void count_forbidden(void) {
  int forbidden = 0;
  for (int cpu = 1; cpu < cpu_count(); cpu++)
    for (int round = 1; round <= ROUNDS; round++)
      forbidden += seen_step[cpu][round] < last_blind_step[cpu][round];
  printf("%d forbidden outcomes\n", forbidden);
  assert(forbidden == 0);
}

void probe_litmus(void) { on_every_cpu(litmus, count_forbidden); }

/* Every CPU fences every other at once: before they start, masked, unmasked and from handlers. */
static void fence_everyone(void) {
  bool enabled = ienabled();
  for (int cpu = -1; cpu < cpu_count(); cpu++) am_fence(cpu);
  assert(ienabled() == enabled);
}

static int handled[AM_MAX_CPUS];

static Context *fence_in_handler(Event event, Context *context) {
  (void)event;
  am_fence(-1);
  increment(handled[cpu_current()]);
  return context;
}

static void fence_storm(void) {
  for (int i = 0; i < 20 || load(handled[cpu_current()]) < 3; i++) {
    iset(i % 2);
    fence_everyone();
  }
}

void probe_fences(void) {
  fence_everyone();
  cte_init(fence_in_handler);
  on_every_cpu(fence_storm, NULL);
}
