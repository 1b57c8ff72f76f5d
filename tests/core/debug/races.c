/* What the debug build adds, while CPUs race. tests/concurrency/stress runs in this build too. */
#include "../../concurrency/stress/crew.h"

static struct crew crew;

/* A CPU holds one block at most. A neighbour's guard page must not cost it its own page. */
static void use_a_page(struct worker *w) {
  for (unsigned step = crew_steps(3000); step; step--) {
    const size_t size = step % 2 ? PAGE : (size_t)1 << rng_below(&w->rng, 12);
    void *block = crew_alloc(&crew, REQUEST(.size = size));
    if (!block) test_fail("NULL for %zu bytes while a page was free", size);
    if (step % 64 == 0) require(quarry_check(crew.heap) == QUARRY_OK);
    crew_free(&crew, block);
  }
}

TEST_EACH(a_page_for_each_cpu_is_enough, apart, 1, 5) {
  crew_start(&crew, 128 * KIB, 128 * KIB, CONFIG(.cpus = CREW));
  const struct test_blocks pages = test_fill(crew.heap, PAGE);
  char *lowest = pages.at[0];
  for (size_t i = 0; i < pages.count; i++) lowest = pages.at[i] < lowest ? pages.at[i] : lowest;
  for (size_t i = 0; i < CREW; i++) quarry_free(crew.heap, lowest + i * apart * PAGE);
  crew_run(&crew, use_a_page);
  assert_int_equal(test_capacity(crew.heap, PAGE), CREW);
}

enum { CALLS = 500, ALL_CALLS = CALLS * CREW };

static void count_nulls(struct worker *w) {
  crew.counts[w->cpu] = 0;
  for (unsigned call = 0; call < CALLS; call++) {
    void *block = quarry_alloc(crew.heap, 100);
    crew.counts[w->cpu] += !block;
    quarry_free(crew.heap, block);
  }
}

TEST_EACH(fail_nth_counts_every_cpus_calls, n, ALL_CALLS, ALL_CALLS + 1) {
  crew_start(&crew, MIB, MIB, CONFIG(.cpus = CREW));
  quarry_fail_nth(crew.heap, n);
  crew_run(&crew, count_nulls);
  size_t nulls = 0;
  for (unsigned cpu = 0; cpu < CREW; cpu++) nulls += crew.counts[cpu];
  assert_int_equal(nulls, n == ALL_CALLS);
}

static void count_fault(void *count, const struct quarry_fault *fault) {
  require(fault->why == QUARRY_NOT_LIVE);
  __atomic_fetch_add((unsigned *)count, 1, __ATOMIC_RELAXED);
}

static void *contested[CALLS];

static void free_them_all(struct worker *w) {
  (void)w;
  for (size_t i = 0; i < COUNT(contested); i++) quarry_free(crew.heap, contested[i]);
}

TEST(frees_that_overlap_in_time_are_caught) {
  unsigned faults = 0;
  crew_start(&crew, MIB, MIB, CONFIG(.cpus = CREW, .context = &faults, .on_fault = count_fault));
  for (size_t i = 0; i < COUNT(contested); i++) contested[i] = quarry_alloc(crew.heap, i + 1);
  crew_run(&crew, free_them_all);
  assert_int_equal(faults, (CREW - 1) * COUNT(contested));
  test_audit_empty(crew.heap);
}

/* One CPU empties the quarantine, a slice at a time, while the others fill it. */
static void trim_or_churn(struct worker *w) {
  quarry_cache_t *cache = test_cache(crew.heap, CACHE(.size = 100));
  for (unsigned step = crew_steps(w->cpu ? 4000 : 200); step; step--) {
    const size_t size = (size_t)8 << rng_below(&w->rng, 11);
    crew_free(&crew, crew_swap(w, 64, crew_alloc(&crew, REQUEST(.size = size))));
    quarry_cache_free(cache, quarry_cache_alloc(cache));
    if (w->cpu) continue;
    if (step % 2) quarry_trim(crew.heap);
    if (step % 2 == 0) quarry_cache_trim(cache);
    require(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL) == 0);
    if (step % 16 == 0) require(quarry_check(crew.heap) == QUARRY_OK);
  }
  require(quarry_cache_destroy(cache) == QUARRY_OK);
}

TEST(a_trim_takes_its_cpus_frees_while_others_fill_the_quarantine) {
  crew_start(&crew, 2 * MIB, 2 * MIB, CONFIG(.cpus = CREW));
  const uint64_t at_boot = quarry_stat(crew.heap, QUARRY_POOL_FREE);
  crew_run(&crew, trim_or_churn);
  quarry_trim(crew.heap);
  assert_int_equal(quarry_stat(crew.heap, QUARRY_POOL_FREE), at_boot);
  test_audit_empty(crew.heap);
}
