/* The quarantine and the guard pages beside the reserve, QUARRY_NO_DRAIN and other CPUs. These
 * touch no free memory, so they run under ASan too. */
#include "test.h"

enum { RESERVED = 16 };

static struct test_blocks take_pages(quarry_t *heap, unsigned flags, size_t most) {
  struct test_blocks pages = test_list(most);
  const struct quarry_request request = {.size = PAGE, .flags = flags};
  while (pages.count < most && (pages.at[pages.count] = quarry_alloc_with(heap, &request)))
    pages.count++;
  return pages;
}

static size_t free_pages(quarry_t *heap) { return quarry_stat(heap, QUARRY_BYTES_FREE) / PAGE; }

TEST_EACH(no_drain_gets_all_that_is_withheld_and_stops_no_cpu, size, 100, PAGE, 3 * PAGE) {
  quarry_t *heap = test_heap(512 * KIB, 2);
  const size_t pages = free_pages(heap);
  test_port.cpu = 1;
  quarry_free(heap, quarry_alloc_with(heap, REQUEST(.size = size, .below = UINTPTR_MAX)));
  test_port.cpu = 0;
  assert_int_equal(take_pages(heap, QUARRY_NO_DRAIN, pages + 1).count, pages);
  assert_int_equal(test_port.fences, 0);
  assert_int_equal(test_counters(heap).steals, 0);
  test_audit(heap);
}

static quarry_t *reserving_heap(void) {
  return test_heap_with(512 * KIB, CONFIG(.cpus = 2, .reserve = RESERVED * PAGE));
}

TEST_EACH(the_quarantine_refills_the_reserve_first, flags, 0, QUARRY_NO_DRAIN, QUARRY_TRY) {
  quarry_t *heap = reserving_heap();
  const size_t pages = free_pages(heap);
  assert_int_equal(take_pages(heap, 0, pages).count, pages - RESERVED);
  for (unsigned round = 0; round < 2; round++) {
    const struct test_blocks urgent = take_pages(heap, QUARRY_URGENT | flags, pages);
    assert_int_equal(urgent.count, RESERVED);
    test_free_all(heap, urgent);
    if (round) assert_int_equal(take_pages(heap, flags, 1).count, 0);
  }
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_FREE), RESERVED * PAGE);
  test_audit(heap);
}

/* Half of the reserve is in urgent blocks, and the other half in their guard pages. */
TEST(guard_pages_in_the_reserve_cost_other_requests_nothing) {
  quarry_t *heap = reserving_heap();
  struct test_blocks ordinary = take_pages(heap, 0, free_pages(heap));
  assert_int_equal(take_pages(heap, QUARRY_URGENT, RESERVED / 2).count, RESERVED / 2);
  ordinary.count = RESERVED / 2 + 3;
  test_free_all(heap, ordinary);
  assert_int_equal(take_pages(heap, 0, RESERVED).count, 3);
  test_audit(heap);
}

/* ---- Between two slices of the quarantine, another CPU may make any call ---- */

enum { WAITING = 2000 };

struct neighbour {
  quarry_t *heap;
  quarry_cache_t *cache;
  unsigned turns;
  unsigned trims_at; /* in this turn it empties the quarantine itself */
};

static void act(void *context) {
  struct neighbour *other = context;
  test_port.cpu = 1;
  other->turns++;
  quarry_free(other->heap, quarry_alloc(other->heap, other->turns % 2 ? 100 : PAGE));
  quarry_cache_free(other->cache, quarry_cache_alloc(other->cache));
  if (other->turns == other->trims_at) quarry_trim(other->heap);
  if (other->turns % 8 == 0) require(quarry_check(other->heap) == QUARRY_OK);
  test_port.cpu = 0;
}

static quarry_cache_t *fill_quarantine(struct neighbour *other) {
  other->heap = test_heap(4 * MIB, 2);
  other->cache = test_cache(other->heap, CACHE(.size = 40));
  quarry_cache_t *cache = test_cache(other->heap, CACHE(.size = 100));
  test_free_all(other->heap, test_take_objects(cache, WAITING));
  test_port.interrupt = act;
  test_port.interrupt_context = other;
  return cache;
}

TEST_EACH(a_trim_ends_while_another_cpu_goes_on_freeing, trims_at, 0, 5) {
  for (unsigned whole_heap = 0; whole_heap < 2; whole_heap++) {
    struct neighbour other = {.trims_at = trims_at};
    quarry_cache_t *cache = fill_quarantine(&other);
    if (whole_heap) quarry_trim(other.heap);
    if (!whole_heap) quarry_cache_trim(cache);
    test_port.interrupt = NULL;
    assert_true(other.turns > (trims_at ? trims_at : 10));
    assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL), 0);
    test_audit_empty(other.heap);
  }
}

TEST_EACH(a_request_gets_the_quarantine_while_another_cpu_goes_on_freeing, trims_at, 0, 5) {
  struct neighbour other = {.trims_at = trims_at};
  fill_quarantine(&other);
  test_port.interrupt = NULL;
  const size_t size = quarry_stat(other.heap, QUARRY_POOL_FREE) + PAGE;
  test_port.interrupt = act;
  void *block = quarry_alloc(other.heap, size);
  test_port.interrupt = NULL;
  assert_non_null(block);
  assert_true(other.turns > (trims_at ? trims_at : 10));
  test_audit(other.heap);
}

/* Neither a guard page nor a slab's header may cost a later request its page. */
TEST_EACH(each_of_the_last_pages_serves_a_block, apart, 1, 5) {
  enum { LAST = 4 };
  for (size_t size = 1; size <= PAGE; size *= 2) {
    char *memory = test_memory(128 * KIB);
    quarry_t *heap = test_heap_at(memory, 128 * KIB, CONFIG(.cpus = LAST));
    test_fill(heap, PAGE);
    for (size_t i = 0; i < LAST; i++) free_on(heap, 0, memory + i * apart * PAGE);
    for (unsigned cpu = 0; cpu < LAST; cpu++)
      if (!alloc_on(heap, cpu, cpu ? PAGE : size)) test_fail("NULL after %zu bytes", size);
  }
}

static struct {
  quarry_t *heap;
  unsigned turns_left;
  uintptr_t below;
} rival;

static void take_a_low_page_once(void *context) {
  (void)context;
  if (rival.turns_left-- == 0)
    require(quarry_alloc_with(rival.heap, REQUEST(.size = PAGE, .below = rival.below)));
}

static uintptr_t alignment_of(uintptr_t address) { return address & -address; }

/* The only free pages are guards, and only one is aligned well enough. In the midst of the search
 * for it, another search goes just past it. Of two neighbouring shifts, one puts the guards on even
 * pages. */
TEST_EACH(two_searches_do_not_hide_a_guard_page_from_each_other, shift, 0, 1, 20, 21, 40, 41) {
  enum { GUARDS = 43 };
  for (unsigned turn = 0; turn < 30; turn++) {
    rival.heap = test_heap(2 * MIB, 1);
    const struct quarry_request unguarded = {
        .size = PAGE - 999, .below = -PAGE, .flags = QUARRY_TRY};
    for (size_t i = 0; i < shift; i++) require(quarry_alloc_with(rival.heap, &unguarded));
    const struct test_blocks pages = take_pages(rival.heap, 0, GUARDS);
    while (quarry_stat(rival.heap, QUARRY_POOL_FREE))
      require(quarry_alloc_with(rival.heap, &unguarded));
    uintptr_t best = PAGE;
    for (size_t i = 0; i + 1 < GUARDS; i++) {
      const uintptr_t guard = (uintptr_t)pages.at[i] + PAGE;
      if (alignment_of(guard) >= alignment_of(best)) best = guard;
    }

    rival.below = best;
    rival.turns_left = turn;
    test_port.interrupt = take_a_low_page_once;
    void *page = quarry_alloc_with(rival.heap, REQUEST(.size = PAGE, .align = alignment_of(best)));
    test_port.interrupt = NULL;
    assert_non_null(page);
    test_audit(rival.heap);
    test_release();
  }
}
