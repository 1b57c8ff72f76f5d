/* Times several allocators in one process. They take turns of a millisecond or two, so whatever
 * slows the machine slows them all. A turn is two slices: the first brings the allocator's data
 * back into the caches, and the second is timed. A slice is 65,536 pairs for most workloads, or a
 * whole trace. */
#include <stdio.h>
#include <stdlib.h>

#include "cpus.h"
#include "entrant.h"

enum { LEAST_TURNS = 3, MOST_TURNS = 4096, WARM_SLICES = 6, WARM_NS = 20000000 };

struct turn {
  double pair_ns;
  bool preempted; /* some CPU lost its core */
};

static struct record {
  uint64_t fastest_ns; /* of a timed slice */
  size_t count;
  struct turn turns[MOST_TURNS];
} * records;

/* The first slice is mostly page faults, so its time does not count towards the warm-up. */
static void warm_up(const struct entrant *entrant) {
  entrant_prepare(entrant);
  entrant_slice(entrant);
  for (uint64_t slices = 1, ns = 0; cpus_agree(slices < WARM_SLICES && ns < WARM_NS); slices++)
    ns += entrant_slice(entrant).ns;
}

/* As if every slice had been the fastest, so that being preempted costs an allocator no turns. */
static uint64_t spent_ns(const struct record *record) {
  return 2 * record->count * record->fastest_ns;
}

/* Whoever has had the least time, so that a slow allocator's few turns spread over the whole run.
 * `count` when all have had enough. */
static size_t next_up(size_t count, uint64_t ns_each) {
  size_t next = count;
  for (size_t i = 0; i < count; i++) {
    const struct record *record = &records[i];
    if (record->count == MOST_TURNS) continue;
    if (record->count >= LEAST_TURNS && spent_ns(record) >= ns_each) continue;
    if (next == count || spent_ns(record) < spent_ns(&records[next])) next = i;
  }
  return next;
}

/* A CPU with a job of its own is charged for its own pairs, so perfect scaling keeps the figure. */
static void take_turn(const struct entrant *entrant, struct record *record) {
  static bool preempted;
  entrant_slice(entrant);
  long before = preemptions();
  cpus_meet();
  struct slice timed = entrant_slice(entrant);
  if (preemptions() != before) __atomic_store_n(&preempted, true, __ATOMIC_RELAXED);
  cpus_meet();
  if (this_cpu != 0) return;
  double sharers = entrant->workload->is_joint ? 1 : job.cpus;
  if (!record->count || timed.ns < record->fastest_ns) record->fastest_ns = timed.ns;
  record->turns[record->count++] = (struct turn){sharers * timed.ns / timed.pairs, preempted};
  preempted = false;
}

static int undisturbed_and_fast_first(const void *left, const void *right) {
  const struct turn *a = left, *b = right;
  if (a->preempted != b->preempted) return a->preempted - b->preempted;
  return (a->pair_ns > b->pair_ns) - (a->pair_ns < b->pair_ns);
}

/* The time is that at the first quintile of the undisturbed turns, or else of the fastest turn. */
static void report(size_t index, struct record *record) {
  qsort(record->turns, record->count, sizeof *record->turns, undisturbed_and_fast_first);
  size_t undisturbed = 0;
  while (undisturbed < record->count && !record->turns[undisturbed].preempted) undisturbed++;
  printf("%zu.turns %zu\n%zu.undisturbed %zu\n%zu.ns %f\n", index, record->count, index,
         undisturbed, index, record->turns[undisturbed / 5].pair_ns);
}

void take_turns(const struct entrant *entrants, size_t count, unsigned milliseconds_each) {
  if (this_cpu == 0) records = map_scratch(count * sizeof *records);
  for (size_t i = 0; i < count; i++) warm_up(&entrants[i]);
  for (;;) {
    size_t next = cpus_agree(this_cpu == 0 ? next_up(count, milliseconds_each * 1000000ull) : 0);
    if (next == count) break;
    take_turn(&entrants[next], &records[next]);
  }
  for (size_t i = 0; this_cpu == 0 && i < count; i++) report(i, &records[i]);
}
