/* Runs all workloads round after round, with fresh random numbers, and then counts the pages. An
 * operation is one call that allocates or frees. The time and the calls on the last `ok` line are
 * those of that count alone. */
#include <workload.h>

enum { SOAK_EFFORT = 10, SECONDS_PER_LINE = 30 };

static unsigned long long calls(void) { return lifetime.allocs + lifetime.frees + lifetime.nulls; }

/* Prints the progress now and then, and tells every CPU the same. */
static bool goes_on(struct actor *self, uint64_t start, unsigned long long operations,
                    unsigned long long seconds) {
  static bool verdict;
  static unsigned long long next_line = SECONDS_PER_LINE;
  if (self->cpu == 0) {
    unsigned long long elapsed = (am_clock_ns() - start) / SECOND;
    verdict = calls() < operations || elapsed < seconds;
    if (verdict && elapsed >= next_line) {
      printf("      %llu s, %llu operations\n", elapsed, calls());
      next_line = elapsed + SECONDS_PER_LINE;
    }
  }
  barrier();
  return verdict;
}

static void print_figures(uint64_t start, unsigned rounds) {
  printf("      %llu operations in %llu s and %u round%s, on %d CPUs\n", calls(),
         (am_clock_ns() - start) / SECOND, rounds, rounds > 1 ? "s" : "", cpu_count());
  printf("      %llu allocations, %llu frees (%llu on another CPU), %llu NULLs\n", lifetime.allocs,
         lifetime.frees, lifetime.crossed, lifetime.nulls);
}

void soak(struct actor *self, unsigned long long operations, unsigned long long seconds) {
  uint64_t start = am_clock_ns();
  if (self->cpu == 0) {
    quiet = true;
    effort = SOAK_EFFORT;
  }
  begin(self, "soak");
  size_t pages_before = count_blocks(self, 0, PAGE), large_before = count_blocks(self, 0, LARGEST);
  unsigned rounds = 0;
  do {
    for (const struct workload *w = workloads; w->name; w++)
      if (!w->on_request) run_workload(self, w);
    rounds++;
  } while (goes_on(self, start, operations, seconds));
  if (self->cpu == 0) {
    print_figures(start, rounds);
    quiet = false;
  }
  begin(self, "soak");
  size_t pages_after = count_blocks(self, 0, PAGE), large_after = count_blocks(self, 0, LARGEST);
  if (pages_after != pages_before || large_after != large_before)
    fail("%zu pages or %zu blocks of 16 MiB fit, but %zu or %zu did at boot", pages_after,
         large_after, pages_before, large_before);
  pass(self, "no page lost: %zu pages or %zu blocks of 16 MiB, as at boot", pages_after,
       large_after);
}
