/* The memory that the recorded traces need. */
#include "pressure.h"
#include "trace_reader.h"

#include <stdio.h>

enum { CPUS = 4 };

static const char *const traces[] = {"spawn", "files", "net"};

static struct trace read_trace(size_t which) {
  char path[64];
  snprintf(path, sizeof path, "bench/traces/%s.trace.gz", traces[which]);
  return trace_read_or_exit(path);
}

static size_t peak_requested(const struct trace *trace) {
  size_t requested = 0;
  size_t peak = 0;
  for (const struct trace_event *e = trace->events; e < trace->events + trace->count; e++) {
    requested += e->is_free ? -e->size : e->size;
    if (requested > peak) peak = requested;
  }
  return peak;
}

/* False at the first NULL. */
static bool replays(quarry_t *heap, const struct trace *trace) {
  char **blocks = test_list(trace->blocks).at;
  for (const struct trace_event *e = trace->events; e < trace->events + trace->count; e++) {
    if (e->is_free) {
      free_on(heap, e->cpu % CPUS, blocks[e->id]);
      continue;
    }
    blocks[e->id] = alloc_on(heap, e->cpu % CPUS, e->size);
    if (!blocks[e->id]) return false;
  }
  return true;
}

static bool replays_in(size_t pages, const struct trace *trace) {
  return replays(fine_heap(pages * PAGE, CPUS), trace);
}

/* A larger heap does not always do better, so the search could miss. It starts at the limit, which
 * then alone decides the test. */
static void check_least_heap(size_t which) {
  const double limit = 1.25;
  struct trace trace = read_trace(which);
  const size_t peak = peak_requested(&trace);
  size_t too_few = peak / PAGE;
  size_t enough = (size_t)(limit * peak) / PAGE;
  while (!replays_in(enough, &trace)) {
    too_few = enough;
    enough *= 2;
    require(enough * PAGE < 16 * peak);
  }
  while (enough - too_few > 1 + enough / 200) {
    const size_t middle = (too_few + enough) / 2;
    if (replays_in(middle, &trace))
      enough = middle;
    else
      too_few = middle;
  }
  trace_free(&trace);
  at_most("the least heap over the peak requested", (double)enough * PAGE / peak, limit);
}

static void check_borrowed(size_t which) {
  struct trace trace = read_trace(which);
  const size_t peak = peak_requested(&trace);
  struct lender lender = host_with(256 * MIB);
  const bool served =
      replays(lender_start(&lender, FINE(.cpus = CPUS, .granule = 64 * KIB)), &trace);
  trace_free(&trace);
  assert_true(served && lender.most_lent >= peak);
  at_most("the most held over the peak requested", (double)lender.most_lent / peak,
          1.3 + 256.0 * KIB * CPUS / peak);
}

TEST_FAMILY(footprint_tests) {
  for (size_t i = 0; i < COUNT(traces) && UNCOUNTED; i++) {
    test_add(check_least_heap, i, "footprint/least_heap/%s", traces[i]);
    test_add(check_borrowed, i, "footprint/borrowed/%s", traces[i]);
  }
}
