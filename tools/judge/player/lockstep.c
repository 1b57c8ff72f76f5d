/* Runs all the CPUs on one thread, one at a time. The seed alone decides when each loses its turn
 * and for how long, so a run repeats exactly, whatever else the host is doing. */
#include <sys/mman.h>

#include "player.h"
#include "turns.h"

enum { STACK = 256 << 10, GUARD = 64 << 10, LONGEST_TURN = 1 << 16, PLACES = 1 << 12 };

static struct {
  bool interrupts_on;
  uint64_t wake;
  const void *storing; /* where it was about to, when it was stopped */
} cpus[AM_MAX_CPUS];

static struct rng rng;
static uint64_t now; /* in work */
static int64_t turn; /* work left before the next switch */

/* As likely to have any one number of bits as another: mostly short, sometimes very long. */
static uint32_t draw_span(unsigned bits) {
  return 1 + rng_below(&rng, 1u << rng_below(&rng, bits));
}

static unsigned pick_first_awake(void) {
  int next = cpu_current();
  cpus[next].interrupts_on = ienabled();
  for (int i = 0; i < cpu_count(); i++)
    if (cpus[i].wake < cpus[next].wake) next = i;
  if (now < cpus[next].wake) now = cpus[next].wake;
  am_this_cpu.number = next;
  iset(cpus[next].interrupts_on);
  return next;
}

static void sleep_for(uint64_t span) {
  cpus[cpu_current()].wake = now + span;
  turn = draw_span(script.seed % 4 == 0 ? 5 : 11);
  turns_yield();
}

void lockstep_wait(void) { sleep_for(draw_span(10)); }

/* A call that has gone on for long gets long turns: it is spinning, or searching under a lock. */
void lockstep_work(unsigned amount, uint64_t stalled) {
  now += amount;
  turn -= amount;
  if (turn > 0) return;
  sleep_for(amount + draw_span(8));
  turn += stalled / 512 < LONGEST_TURN ? stalled / 512 : LONGEST_TURN;
}

/* A stale store does most harm just after another CPU's to the same place. */
static void wake_rivals(const void *address) {
  for (int i = 0; i < cpu_count(); i++) {
    if (cpus[i].storing != address || rng_below(&rng, 2)) continue;
    cpus[i].wake = now;
    turn = 0;
  }
}

/* Most races need one CPU to stop just before a store, for as long as another takes over a call or
 * two. Each store in the code gets about the same number of such stops, however seldom it runs. */
void lockstep_store(uintptr_t pc, const void *address) {
  static uint32_t visits[PLACES];
  if (!script.together || !watch_work() || watch_call()->step < 0) return;
  if (rng_below(&rng, 3 + visits[rng_hash(pc) % PLACES]++ / 32) == 0) {
    cpus[cpu_current()].storing = address;
    sleep_for(rng_below(&rng, watch_usual_work() << rng_between(&rng, 2, 5)));
    cpus[cpu_current()].storing = NULL;
  }
  wake_rivals(address);
}

void lockstep_start(void (*entry)(void)) {
  rng = rng_seed(script.seed, 0);
  for (int i = 0; i < cpu_count(); i++) {
    char *stack = stage_zeroes(GUARD + STACK);
    mprotect(stack, GUARD, PROT_NONE);
    turns_boot(i, stack + GUARD, STACK);
  }
  iset(false);
  turns_run(cpu_count(), entry, pick_first_awake);
  panic("every CPU returned");
}
