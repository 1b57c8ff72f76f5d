/* Promise 2 while CPUs race: NULL comes only when nothing is left. */
#include "crew.h"

static struct crew crew;

/* The heap has exactly one free block for each CPU, and a CPU holds at most one. Each frees some
 * other's, so the free blocks keep moving between caches and queues. */
static void use_the_last_blocks(struct worker *w) {
  for (unsigned step = crew_steps(8000); step; step--) {
    void *block = crew_alloc(&crew, REQUEST(.size = crew.size));
    if (!block) test_fail("NULL for %zu bytes while a block was free", crew.size);
    crew_free(&crew, crew_swap(w, 16, block));
  }
}

TEST_EACH(the_last_free_blocks_are_found, size, 24, 1000, PAGE, 2 * PAGE) {
  crew_start(&crew, 512 * KIB, 512 * KIB, CONFIG(.cpus = CREW));
  crew.size = size;
  const struct test_blocks blocks = test_fill(crew.heap, size);
  const size_t spare = 16 + CREW;
  for (size_t i = 0; i < spare; i++) quarry_free(crew.heap, blocks.at[i * blocks.count / spare]);
  for (size_t i = 0; i < 16; i++)
    assert_non_null(crew.slots[i] = crew_alloc(&crew, REQUEST(.size = size)));
  crew_run(&crew, use_the_last_blocks);
  assert_int_equal(test_capacity(crew.heap, size), spare);
  test_audit(crew.heap);
}

/* The same with pages that must serve every small size in turn. */
static void use_the_last_pages(struct worker *w) {
  for (unsigned step = crew_steps(8000); step; step--) {
    const size_t size = (size_t)1 << rng_below(&w->rng, 13);
    void *block = crew_alloc(&crew, REQUEST(.size = size));
    if (!block) test_fail("NULL for %zu bytes while a page was free", size);
    crew_free(&crew, block);
  }
}

TEST(a_page_for_each_cpu_serves_every_small_size) {
  crew_start(&crew, 512 * KIB, 512 * KIB, CONFIG(.cpus = CREW));
  const struct test_blocks pages = test_fill(crew.heap, PAGE);
  for (size_t i = 0; i < CREW; i++) quarry_free(crew.heap, pages.at[i * (pages.count - 1) / 3]);
  crew_run(&crew, use_the_last_pages);
  assert_int_equal(test_capacity(crew.heap, PAGE), CREW);
}

static void *hauls[CREW][1024];

/* All take until NULL, and between them must have every block, though slabs of other lengths may
 * hold a few less. Then each frees its neighbour's. */
static void race_to_the_end(struct worker *w) {
  const unsigned neighbour = (w->cpu + 1) % CREW;
  for (unsigned round = crew_steps(80); round; round--) {
    size_t count = 0, total = 0;
    while ((hauls[w->cpu][count] = crew_alloc(&crew, REQUEST(.size = crew.size))))
      require(++count < COUNT(hauls[0]));
    crew.counts[w->cpu] = count;
    crew_meet(&crew);
    for (unsigned cpu = 0; cpu < CREW; cpu++) total += crew.counts[cpu];
    const size_t capacity = *(size_t *)crew.context;
    require(total >= capacity - (crew.size > PAGE / 2 && !test_padded ? 0 : capacity / 50));
    require(test_padded || quarry_stat(crew.heap, QUARRY_BYTES_FREE) == 0);
    crew_meet(&crew);
    const unsigned whose = round % 2 ? w->cpu : neighbour;
    for (size_t i = 0; i < crew.counts[whose]; i++) crew_free(&crew, hauls[whose][i]);
    crew_meet(&crew);
  }
}

TEST_EACH(racing_cpus_get_every_block_between_them, size, 1000, 2000, 4000) {
  crew_start(&crew, MIB, MIB, CONFIG(.cpus = CREW));
  size_t capacity = test_capacity(crew.heap, size);
  crew.size = size;
  crew.context = &capacity;
  crew_run(&crew, race_to_the_end);
  test_audit_empty(crew.heap);
}

enum { SMALL_SHARE = 4, IN_TRANSIT = 8 };

/* The padded builds quarantine, and park nothing. */
static bool has_stolen(void) { return test_padded || test_counters(crew.heap).steals > 0; }

/* CPU 0 keeps taking all but the others' small shares, so it must steal what they have parked. They
 * are meanwhile allocating from those very magazines and freeing into them. */
static void take_a_share(struct worker *w) {
  void **haul = hauls[w->cpu];
  const size_t share = w->cpu ? SMALL_SHARE : *(size_t *)crew.context;
  for (unsigned round = 1; !__atomic_load_n(&crew.finished, __ATOMIC_RELAXED); round++) {
    for (size_t i = 0; i < share; i++)
      require(haul[i] = crew_alloc(&crew, REQUEST(.size = crew.size)));
    for (size_t i = 0; i < share; i++) crew_free(&crew, crew_swap(w, IN_TRANSIT, haul[i]));
    if (w->cpu == 0 && !crew_goes_on(round, crew_steps(80), has_stolen))
      __atomic_store_n(&crew.finished, 1, __ATOMIC_RELAXED);
  }
}

/* A block in every page of a slab stays live, so that no slab changes. */
TEST_EACH(busy_cpus_steal_from_each_other, size, 400, 4000) {
  crew_start(&crew, size * KIB, size * KIB, CONFIG(.cpus = CREW));
  const struct test_blocks blocks = test_fill(crew.heap, size);
  size_t spare = 0;
  for (size_t i = 0; i < blocks.count; i++) {
    if (size < PAGE / 2 && (uintptr_t)blocks.at[i] % PAGE < size) continue;
    quarry_free(crew.heap, blocks.at[i]);
    spare++;
  }
  size_t share = spare - IN_TRANSIT - (CREW - 1) * SMALL_SHARE;
  crew.size = size;
  crew.context = &share;
  crew_run(&crew, take_a_share);
  assert_true(has_stolen());
  assert_int_equal(test_capacity(crew.heap, size), spare);
  test_audit(crew.heap);
}
