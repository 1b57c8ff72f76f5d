/* The meters of an ordinary worker: time, latency, locks, memory and instructions. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <valgrind/callgrind.h>

#include "cpus.h"
#include "meter.h"
#include "workload.h"

static void time_report(const struct outcome *outcome) {
  printf("mean %f\nfastest %f\n", outcome->mean_ns, outcome->fastest_ns);
}

/* Calls, by CPU and by nanoseconds taken. The last bucket also holds all slower ones. */
enum { BUCKETS = 1 << 18 };
static uint32_t (*histograms)[BUCKETS];

static void latency_reset(void) { histograms = map_scratch(job.cpus * sizeof *histograms); }

static void record_since(uint64_t start) {
  uint64_t ns = clock_ns() - start;
  histograms[this_cpu][ns < BUCKETS ? ns : BUCKETS - 1]++;
}

static void *latency_alloc(size_t size) {
  uint64_t start = clock_ns();
  void *block = metered.alloc(size);
  record_since(start);
  return block;
}

static void latency_free(void *block) {
  uint64_t start = clock_ns();
  metered.free(block);
  record_since(start);
}

static unsigned percentile(uint64_t calls, double percent) {
  unsigned ns = 0;
  for (uint64_t seen = 0; ns < BUCKETS - 1; ns++) {
    for (unsigned cpu = 0; cpu < job.cpus; cpu++) seen += histograms[cpu][ns];
    if (seen >= calls * percent / 100) break;
  }
  return ns;
}

static void latency_report(const struct outcome *outcome) {
  uint64_t calls = 2 * outcome->pairs;
  printf("p50 %u\np99.9 %u\np99.99 %u\n", percentile(calls, 50), percentile(calls, 99.9),
         percentile(calls, 99.99));
}

static struct tally before;

static void tally_start(void) { allocator_tally(&before); }

static void tally_report(const struct outcome *outcome) {
  struct tally after = {0};
  allocator_tally(&after);
  printf("calls %" PRIu64 "\nlocks %" PRIu64 "\nspins %" PRIu64 "\npool_locks %" PRIu64 "\n",
         2 * outcome->pairs, after.locks - before.locks, after.spins - before.spins,
         after.pool_locks - before.pool_locks);
  printf("peak_held %zu\n", after.peak_held);
}

/* For workloads that make one call at a time. Blocks are written whole, as their users would. */
enum { ALLOCS_PER_SAMPLE = 512 };
static size_t resident_before, resident_peak, allocs;

static void resident_open(void) { resident_before = resident_bytes(); }

static void resident_sample(void) {
  size_t now = resident_bytes();
  if (now > resident_peak) resident_peak = now;
}

static void *resident_alloc(size_t size) {
  void *block = metered.alloc(size);
  if (block) memset(block, 1, size);
  if (++allocs % ALLOCS_PER_SAMPLE == 0) resident_sample();
  return block;
}

static void resident_report(const struct outcome *outcome) {
  (void)outcome;
  resident_sample();
  printf("peak_resident %zu\n", resident_peak - resident_before);
}

/* callgrind is told to count inside these two; workers.py takes their own share off again. */
static void *counted_alloc(size_t size) { return metered.alloc(size); }
static void counted_free(void *block) { metered.free(block); }

static void callgrind_start(void) { CALLGRIND_START_INSTRUMENTATION; }

static void callgrind_report(const struct outcome *outcome) {
  printf("pairs %" PRIu64 "\n", outcome->pairs);
}

const struct meter meters[] = {
    {"time", .report = time_report},
    {"latency", latency_reset, latency_alloc, latency_free, latency_reset, latency_report},
    {"tally", .start = tally_start, .report = tally_report},
    {"resident", resident_open, resident_alloc, .report = resident_report},
    {"callgrind", NULL, counted_alloc, counted_free, callgrind_start, callgrind_report},
    {0},
};
