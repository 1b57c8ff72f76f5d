/* One run of one workload on one allocator, under one meter. workers.py is its only caller. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "cpus.h"
#include "meter.h"
#include "workload.h"

struct allocator metered;

/* A phase ends after so many slices, or with the slice in which its time runs out. */
struct phase {
  unsigned long slices, milliseconds;
};

static const struct workload *workload;
static const struct meter *meter;
static struct allocator allocator;
static struct phase warm_up, measured;

static struct {
  _Alignas(128) unsigned arrived, generation;
  uint64_t pairs;
  bool stop;
} meeting;

static void barrier(void) {
  unsigned generation = __atomic_load_n(&meeting.generation, __ATOMIC_RELAXED);
  if (__atomic_add_fetch(&meeting.arrived, 1, __ATOMIC_ACQ_REL) == job.cpus) {
    __atomic_store_n(&meeting.arrived, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&meeting.generation, generation + 1, __ATOMIC_RELEASE);
  }
  while (__atomic_load_n(&meeting.generation, __ATOMIC_ACQUIRE) == generation) cpus_relax();
}

/* CPU 0 keeps the time, from before any CPU can start a slice until the last has ended it. CPUs
 * with jobs of their own are charged per pair of one CPU, so perfect scaling keeps the figure. */
static struct outcome run_phase(struct phase phase) {
  struct outcome outcome = {.fastest_ns = INFINITY};
  double sharers = workload->is_joint ? 1 : job.cpus;
  uint64_t elapsed = 0;
  for (unsigned long slice = 0;; slice++) {
    if (this_cpu == 0) meeting.stop = slice == phase.slices || elapsed / 1e6 >= phase.milliseconds;
    uint64_t start = clock_ns();
    barrier();
    if (meeting.stop) break;
    __atomic_fetch_add(&meeting.pairs, workload->slice(allocator), __ATOMIC_RELAXED);
    barrier();
    if (this_cpu != 0) continue;
    uint64_t ns = clock_ns() - start;
    uint64_t pairs = __atomic_exchange_n(&meeting.pairs, 0, __ATOMIC_RELAXED);
    elapsed += ns;
    outcome.pairs += pairs;
    outcome.mean_ns = sharers * elapsed / outcome.pairs;
    outcome.fastest_ns = fmin(outcome.fastest_ns, sharers * ns / pairs);
  }
  barrier();
  return outcome;
}

static void run_cpu(void) {
  if (workload->prepare) workload->prepare(allocator);
  barrier();
  run_phase(warm_up);
  if (this_cpu == 0 && meter->start) meter->start();
  struct outcome outcome = run_phase(measured);
  if (this_cpu == 0) meter->report(&outcome);
  barrier();
}

static const struct meter *find_meter(const char *name) {
  for (const struct meter *found = meters; found->name; found++)
    if (!strcmp(found->name, name)) return found;
  die("no meter is called '%s'", name);
}

static unsigned long number(const char *text, unsigned long least, unsigned long most) {
  char *end;
  unsigned long value = strtoul(text, &end, 10);
  if (end == text || *end || value < least || value > most)
    die("'%s' is not a number from %lu to %lu", text, least, most);
  return value;
}

static struct phase parse_phase(char **words) {
  return (struct phase){number(words[0], 0, 1000000), number(words[1], 1, 1000000)};
}

int main(int argc, char **argv) {
  if (argc != 11)
    die("usage: %s METER WORKLOAD TRACE CPUS HEAP_MIB BATCHES_PER_SLICE WARM_SLICES WARM_MS "
        "SLICES MS",
        argv[0]);
  meter = find_meter(argv[1]);
  workload = find_workload(argv[2]);
  job = (struct job){.trace_file = argv[3],
                     .cpus = number(argv[4], 1, MOST_CPUS),
                     .heap_size = number(argv[5], 1, 65536) << 20,
                     .slice_pairs = number(argv[6], 1, 1024) * 4096};
  warm_up = parse_phase(&argv[7]);
  measured = parse_phase(&argv[9]);

  prctl(PR_SET_THP_DISABLE, 1, 0, 0,
        0); /* the same page size for all, whatever the host's policy */
  workload->plan();
  if (meter->open) meter->open();
  /* Never fewer than four CPUs, so that nothing can take a short cut for a uniprocessor. */
  metered = allocator_start(map_heap(job.heap_size), job.heap_size, job.cpus < 4 ? 4 : job.cpus);
  allocator =
      cpus_adopt((struct allocator){meter->alloc ? meter->alloc : metered.alloc,
                                    meter->free ? meter->free : metered.free, metered.bounded});
  cpus_run(job.cpus, run_cpu);
  return 0;
}
