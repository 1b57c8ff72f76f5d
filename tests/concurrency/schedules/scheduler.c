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
  unsigned spins; /* since anything was stored */
} cpus[SIM_CPUS];

static struct leg { unsigned cpu, steps; } legs[8];
static unsigned leg, leg_count;

unsigned sim_cpu;
bool sim_racing;

static struct rng rng;
static unsigned shuffle_odds; /* one in so many steps; 0 when pausing */
static int lowest_priority;

uint32_t sim_random(uint32_t below) { return rng_below(&rng, below); }

static void shuffle(void) {
  for (unsigned i = 0; i < SIM_CPUS; i++) cpus[i].priority = (int)sim_random(1 << 30);
}

static unsigned pick_cpu(void) {
  unsigned best = SIM_CPUS;
  for (unsigned i = 0; i < SIM_CPUS; i++)
    if (turns_running(i) && (best == SIM_CPUS || cpus[i].priority > cpus[best].priority)) best = i;
  while (leg < leg_count && !turns_running(legs[leg].cpu)) leg++;
  if (leg < leg_count) best = legs[leg].cpu;
  sim_totals.switches += best != sim_cpu;
  return sim_cpu = best;
}

static void give_way(void) {
  cpus[sim_cpu].priority = --lowest_priority;
  leg += leg < leg_count;
  turns_yield();
}

void sim_step(void) {
  if (!sim_racing) return;
  struct cpu *cpu = &cpus[sim_cpu];
  sim_totals.steps++;
  if (++cpu->steps > MAX_STEPS) sim_fail("livelock: no end after %d steps", MAX_STEPS);
  if (leg < leg_count) {
    if (!--legs[leg].steps) give_way();
  } else if (!shuffle_odds) {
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
  const unsigned pauses = sim_random(PAUSES + 1);
  for (unsigned i = 0; i < PAUSES; i++)
    cpu->pauses[i] = i < pauses ? 1 + sim_random(16u << sim_random(7)) : 0;
}

void sim_leg(unsigned cpu, unsigned steps) {
  require(leg_count < COUNT(legs));
  legs[leg_count++] = (struct leg){cpu, steps == SIM_TO_END ? steps : 1 + sim_random(steps)};
}

void sim_race(unsigned count, void (*body)(void)) {
  require(count <= SIM_CPUS);
  for (unsigned i = 0; i < count; i++) plan(&cpus[i]);
  shuffle_odds = (unsigned)SIM_PICK(0, 0, 0, 0, 1, 3, 10, 30);
  lowest_priority = 0;
  shuffle();
  sim_racing = true;
  turns_run(count, body, pick_cpu);
  sim_racing = false;
  sim_cpu = leg = leg_count = 0;
}
