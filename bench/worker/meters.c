/* The meters that watch one allocator: latency, locks, memory and instructions. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <valgrind/callgrind.h>

#include "cpus.h"
#include "meter.h"
#include "workload.h"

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
  void *block = metered->own.alloc(size);
  record_since(start);
  return block;
}

static void latency_free(void *block) {
  uint64_t start = clock_ns();
  metered->own.free(block);
  record_since(start);
}

static void latency_wrap(struct allocator *a) {
  a->alloc = latency_alloc;
  a->free = latency_free;
}

static unsigned percentile(uint64_t calls, double percent) {
  unsigned ns = 0;
  for (uint64_t seen = 0; ns < BUCKETS - 1; ns++) {
    for (unsigned cpu = 0; cpu < job.cpus; cpu++) seen += histograms[cpu][ns];
    if (seen >= calls * percent / 100) break;
  }
  return ns;
}

static void latency_report(uint64_t pairs) {
  uint64_t calls = 2 * pairs;
  printf("p50 %u\np99.9 %u\np99.99 %u\n", percentile(calls, 50), percentile(calls, 99.9),
         percentile(calls, 99.99));
}

static struct tally before;

static void tally_start(void) { metered->tally(&before); }

static void tally_report(uint64_t pairs) {
  struct tally after = {0};
  metered->tally(&after);
  printf("calls %" PRIu64 "\nlocks %" PRIu64 "\nspins %" PRIu64 "\npool_locks %" PRIu64 "\n",
         2 * pairs, after.locks - before.locks, after.spins - before.spins,
         after.pool_locks - before.pool_locks);
  printf("fences %" PRIu64 "\nreclaims %" PRIu64 "\npeak_held %zu\n", after.fences - before.fences,
         after.reclaims - before.reclaims, after.peak_held);
  printf("peak_borrowed %zu\n", after.peak_borrowed);
  printf("stops %" PRIu64 "\n", after.stops - before.stops);
  printf("masked_alone %" PRIu64 "\nmasked_stopping %" PRIu64 "\n", after.masked_alone,
         after.masked_stopping);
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
  void *block = metered->own.alloc(size);
  if (block) memset(block, 1, size);
  if (++allocs % ALLOCS_PER_SAMPLE == 0) resident_sample();
  return block;
}

static void resident_wrap(struct allocator *a) { a->alloc = resident_alloc; }

static void resident_report(uint64_t pairs) {
  (void)pairs;
  resident_sample();
  printf("peak_resident %zu\n", resident_peak - resident_before);
}

/* callgrind is told to count inside these; workers.py takes their own share off again. */
static void *counted_alloc(size_t size) { return metered->own.alloc(size); }
static void counted_free(void *block) { metered->own.free(block); }

static void *counted_alloc_reclaiming(size_t size) { return metered->own.alloc_reclaiming(size); }
static void *counted_alloc_zeroed(size_t size) { return metered->own.alloc_zeroed(size); }
static void *counted_alloc_object(size_t size) { return metered->own.objects->alloc(size); }

static void *counted_alloc_resized(void *block, size_t size) {
  return metered->own.realloc(block, size);
}

static void counted_free_object(void *object, size_t size) {
  metered->own.objects->free(object, size);
}

static size_t counted_alloc_many(void **objects, size_t count) {
  return metered->own.objects->alloc_many(objects, count);
}

static void counted_free_many(void *const *objects, size_t count) {
  metered->own.objects->free_many(objects, count);
}

static void callgrind_wrap(struct allocator *a) {
  static const struct object_calls singly = {.alloc = counted_alloc_object,
                                             .free = counted_free_object};
  static const struct object_calls in_bulk = {counted_alloc_object, counted_free_object,
                                              counted_alloc_many, counted_free_many};
  a->alloc = counted_alloc;
  a->free = counted_free;
  if (a->alloc_reclaiming) a->alloc_reclaiming = counted_alloc_reclaiming;
  if (a->alloc_zeroed) a->alloc_zeroed = counted_alloc_zeroed;
  if (a->realloc) a->realloc = counted_alloc_resized;
  if (a->objects) a->objects = a->objects->alloc_many ? &in_bulk : &singly;
}

static void callgrind_start(void) { CALLGRIND_START_INSTRUMENTATION; }

static void callgrind_report(uint64_t pairs) { printf("pairs %" PRIu64 "\n", pairs); }

const struct meter meters[] = {
    {"latency", latency_reset, latency_wrap, latency_reset, latency_report},
    {"tally", .start = tally_start, .report = tally_report},
    {"resident", resident_open, resident_wrap, .report = resident_report},
    {"callgrind", NULL, callgrind_wrap, callgrind_start, callgrind_report},
    {0},
};
