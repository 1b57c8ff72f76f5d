/* The CPU of highest priority runs. A seed picks one of two ways to change priorities:
 *
 *   shuffling   at every step, with some fixed chance, all of them at random
 *   pausing     at up to three of a CPU's own steps, that CPU drops below all others
 *
 * Pausing is probabilistic concurrency testing (PCT). It holds one CPU still between two adjacent
 * accesses while others run whole calls, which shuffling hardly ever does. */
#include "sim.h"

#include "random.h"
#include "turns.h"

#include <string.h>

enum { PAUSES = 3, STACK = 256 << 10, MAX_SPINS = 200, MAX_STEPS = 1000000 };

static struct cpu {
  int priority;
  unsigned steps, pauses[PAUSES];
  int patience;   /* how many times others give way before it gets its turn back */
  unsigned spins; /* since anything was stored */
} cpus[SIM_CPUS];

unsigned sim_cpu;
bool sim_racing;

static struct rng rng;
static unsigned shuffle_odds; /* one in so many steps; 0 when pausing */
static unsigned ambushed, ambush_steps, second, second_steps;
static int lowest_priority;

uint32_t sim_random(uint32_t below) { return rng_below(&rng, below); }

static void shuffle(void) {
  for (unsigned i = 0; i < SIM_CPUS; i++) cpus[i].priority = (int)sim_random(1 << 30);
}

static unsigned pick_cpu(void) {
  unsigned best = SIM_CPUS;
  for (unsigned i = 0; i < SIM_CPUS; i++)
    if (turns_running(i) && (best == SIM_CPUS || cpus[i].priority > cpus[best].priority)) best = i;
  sim_totals.switches += best != sim_cpu;
  return sim_cpu = best;
}

static void give_way(void) {
  cpus[sim_cpu].priority = --lowest_priority - cpus[sim_cpu].patience;
  cpus[sim_cpu].patience = 0;
  turns_yield();
}

void sim_step(void) {
  if (!sim_racing) return;
  struct cpu *cpu = &cpus[sim_cpu];
  sim_totals.steps++;
  if (++cpu->steps > MAX_STEPS) sim_fail("livelock: no end after %d steps", MAX_STEPS);
  if (!shuffle_odds) {
    for (unsigned i = 0; i < PAUSES; i++)
      if (cpu->pauses[i] == cpu->steps) give_way();
  } else if (!sim_random(shuffle_odds)) {
    shuffle();
    turns_yield();
  }
}

void sim_spin(void) {
  bool stuck = ++cpus[sim_cpu].spins > MAX_SPINS;
  for (unsigned i = 0; i < SIM_CPUS; i++)
    if (turns_running(i) && cpus[i].spins <= MAX_SPINS) stuck = false;
  if (stuck) sim_fail("deadlock: every CPU waits, this one at %s", sim_source_of(sim_pc));
  if (sim_racing) give_way();
}

void sim_progress(void) {
  for (unsigned i = 0; i < SIM_CPUS; i++) cpus[i].spins = 0;
}

void sim_reset(uint64_t seed) {
  static char stacks[SIM_CPUS][STACK];
  static unsigned booted;
  for (; booted < SIM_CPUS; booted++) turns_boot(booted, stacks[booted], STACK);
  rng = rng_seed(seed, 0);
  sim_cpu = 0;
  memory_reset();
}

/* A CPU's steps are not known beforehand, so each pause draws its own horizon. */
static void plan(struct cpu *cpu) {
  cpu->steps = 0;
  cpu->patience = 0;
  const unsigned pauses = sim_random(PAUSES + 1);
  for (unsigned i = 0; i < PAUSES; i++)
    cpu->pauses[i] = i < pauses ? 1 + sim_random(16u << sim_random(6)) : 0;
}

void sim_ambush(unsigned cpu, unsigned steps) { ambushed = cpu, ambush_steps = steps; }
void sim_second_ambush(unsigned cpu, unsigned steps) { second = cpu, second_steps = steps; }

static void lay_ambush(void) {
  for (unsigned i = 0; i < SIM_CPUS; i++) {
    cpus[i].priority = i == ambushed ? SIM_CPUS + 1 : SIM_CPUS - (int)i;
    memset(cpus[i].pauses, 0, sizeof cpus[i].pauses);
  }
  cpus[ambushed].pauses[0] = 1 + sim_random(ambush_steps);
  if (second_steps) {
    cpus[second].pauses[0] = 1 + sim_random(second_steps);
    cpus[ambushed].patience = 16;
  }
  shuffle_odds = ambush_steps = second_steps = 0;
}

void sim_race(unsigned count, void (*body)(void)) {
  require(count <= SIM_CPUS);
  for (unsigned i = 0; i < count; i++) plan(&cpus[i]);
  shuffle_odds = (unsigned)SIM_PICK(0, 0, 0, 0, 1, 3, 10, 30);
  lowest_priority = 0;
  shuffle();
  if (ambush_steps) lay_ambush();
  sim_racing = true;
  turns_run(count, body, pick_cpu);
  sim_racing = false;
  sim_cpu = 0;
}
