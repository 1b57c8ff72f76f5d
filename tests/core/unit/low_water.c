/* low_water and on_low, and QUARRY_POOL_LEAST_FREE. */
#include "lender.h"
#include "quarry_port.h"
#include "test.h"

enum { HEAP = 4 << 20, LOW = 1 << 20 };

static struct host {
  quarry_t *heap;
  size_t calls;
  unsigned masked;               /* as the caller has it */
  struct quarry_request request; /* as the hook last saw it */
  void (*also)(void);
  struct test_blocks hoard;
} host;

static size_t pool_free(void) { return quarry_stat(host.heap, QUARRY_POOL_FREE); }

static void on_low(void *context, const struct quarry_request *request) {
  require(context == &host && request && test_port.masked == host.masked);
  host.calls++;
  host.request = *request;
  if (host.also) host.also();
}

static quarry_t *start(size_t low_water, size_t reserve) {
  host = (struct host){0};
  return host.heap = test_heap_at(test_reserve(HEAP), HEAP,
                                  CONFIG(.cpus = 2, .context = &host, .low_water = low_water,
                                         .on_low = on_low, .reserve = reserve));
}

/* The size leaves a checked build no need of a guard page. */
static void sink_under_the_mark(void) {
  host.hoard = test_list(HEAP / PAGE);
  while (pool_free() >= LOW)
    require(host.hoard.at[host.hoard.count++] = quarry_alloc(host.heap, 9 * PAGE - 100));
  assert_int_equal(host.calls, 0);
}

TEST_EACH(the_hook_runs_once_for_each_refill_under_the_mark, size, SAMPLE_SIZES) {
  quarry_t *heap = start(LOW, 0);
  size_t told = 0;
  while (pool_free() > LOW / 4) {
    const size_t before = pool_free();
    host.calls = 0;
    assert_non_null(quarry_alloc(heap, size));
    assert_int_equal(host.calls, before < LOW && pool_free() < before);
    told += host.calls;
  }
  assert_int_not_equal(told, 0);
}

TEST_EACH(the_mark_is_exact_to_the_byte, above, 0, 1) {
  start(LOW, 0);
  quarry_t *heap = start(pool_free() + above, 0);
  assert_non_null(quarry_alloc(heap, 9 * PAGE));
  assert_int_equal(host.calls, above);
}

TEST_EACH(a_hook_that_does_nothing_costs_no_memory, low_water, LOW, SIZE_MAX) {
  const size_t pages =
      test_capacity(test_heap_at(test_reserve(HEAP), HEAP, CONFIG(.cpus = 2)), PAGE);
  quarry_t *heap = start(low_water, 0);
  assert_int_equal(test_fill(heap, PAGE).count, pages);
  host.calls = 0;
  assert_null(quarry_alloc(heap, PAGE));
  assert_int_equal(host.calls, 1);
}

static void look(void) { test_unlocked(host.heap); }

static void expect_one_call(size_t size, unsigned flags, uintptr_t word) {
  assert_int_equal(host.calls, 1);
  assert_true(host.request.size >= size);
  assert_int_equal(host.request.flags, flags);
  assert_int_equal(host.request.host, word);
  host.calls = 0;
}

TEST_EACH(every_allocating_call_tells_the_hook_with_no_lock_held, masked, false, true) {
  quarry_t *heap = start(LOW, 0);
  sink_under_the_mark();
  host.also = look;
  host.masked = masked;
  const uintptr_t state = masked ? quarry_port_irq_save() : 0;
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 40 * KIB));
  expect_one_call(1, 0, 0);
  char *block = quarry_alloc(heap, 100);
  expect_one_call(100, 0, 0);
  const unsigned flags = QUARRY_RECLAIM | QUARRY_ZERO | QUARRY_URGENT | QUARRY_NO_DRAIN;
  assert_non_null(quarry_alloc_with(heap, REQUEST(.size = 700, .flags = flags, .host = 1)));
  expect_one_call(700, flags, 1);
  assert_non_null(quarry_realloc(heap, block, REQUEST(.size = 10 * PAGE, .host = 2)));
  expect_one_call(10 * PAGE, 0, 2);
  assert_non_null(quarry_cache_alloc(cache));
  expect_one_call(40 * KIB, 0, 0);
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[1]){0}, 1, REQUEST(.host = 3)), 1);
  expect_one_call(40 * KIB, 0, 3);
  if (masked) quarry_port_irq_restore(state);
}

TEST(a_realloc_that_could_grow_in_place_tells_the_hook_too) {
  quarry_t *heap = start(SIZE_MAX, 0);
  char *block = quarry_alloc(heap, 40 * PAGE);
  host.calls = 0;
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = 20 * PAGE)), block);
  assert_int_equal(host.calls, 0);
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = 40 * PAGE)), block);
  expect_one_call(40 * PAGE, 0, 0);
}

TEST(a_try_and_calls_that_need_no_pages_tell_nothing) {
  const size_t sizes[] = {SAMPLE_SIZES};
  quarry_t *heap = start(LOW, 0);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 200));
  sink_under_the_mark();
  for (size_t i = 0; i < COUNT(sizes); i++)
    assert_non_null(quarry_alloc_with(heap, REQUEST(.size = sizes[i], .flags = QUARRY_TRY)));
  assert_non_null(quarry_cache_alloc_with(cache, REQUEST(.flags = QUARRY_TRY)));
  assert_true(quarry_alloc(heap, 16) && quarry_cache_alloc(cache));
  quarry_free(heap, quarry_split(heap, host.hoard.at[0], PAGE));
  quarry_trim(heap);
  assert_true(pool_free() < LOW);
  assert_int_equal(host.calls, 0);
}

static void evict(void) {
  for (unsigned i = 0; i < 4 && host.hoard.count; i++)
    quarry_free(host.heap, host.hoard.at[--host.hoard.count]);
}

/* A checked build withholds what is freed, so there the pool does sink. */
TEST_EACH(a_hook_that_frees_keeps_the_pool_near_the_mark, size, 1024, PAGE, 9 * PAGE) {
  quarry_t *heap = start(LOW, 0);
  sink_under_the_mark();
  host.also = evict;
  test_take(heap, size, (test_padded ? MIB / 4 : 2 * MIB) / size);
  assert_true(test_padded || quarry_stat(heap, QUARRY_POOL_LEAST_FREE) >= LOW * 3 / 4);
  assert_true(test_port.fences == 0 && test_counters(heap).steals == 0);
  test_audit(heap);
}

/* The hook's own frees may fill the very magazine that has missed. */
static void allocate_and_move(void) {
  const struct quarry_request request = {.size = host.request.size, .flags = QUARRY_TRY};
  const size_t calls = host.calls;
  quarry_free(host.heap, quarry_alloc_with(host.heap, &request));
  require(host.calls == calls);
  test_port.cpu ^= calls % 3 == 0;
}

TEST_EACH(the_hook_may_try_to_allocate_and_return_on_another_cpu, size, SAMPLE_SIZES) {
  quarry_t *heap = start(LOW, 0);
  sink_under_the_mark();
  host.also = allocate_and_move;
  const struct test_blocks blocks = test_take(heap, size, 128 * KIB / size);
  for (size_t i = 0; i < blocks.count; i++) memset(blocks.at[i], (int)i, size);
  for (size_t i = 0; i < blocks.count; i++) assert_true(test_all_bytes(blocks.at[i], size, i));
  assert_int_not_equal(host.calls, 0);
  test_free_all(heap, blocks);
  test_free_all(heap, host.hoard);
  test_audit_empty(heap);
}

TEST(the_mark_counts_the_reserve_as_free) {
  quarry_t *heap = start(LOW, LOW / 2);
  sink_under_the_mark();
  test_fill(heap, PAGE);
  assert_int_equal(pool_free(), LOW / 2);
  host.also = evict;
  assert_non_null(quarry_alloc(heap, PAGE));
}

TEST_ON_BOTH(least_free_starts_again_from_what_is_free) {
  struct lender lender = {.room = HEAP};
  quarry_t *heap = host.heap = lender_start_either(&lender, borrows, CONFIG(.granule = MIB));
  quarry_free(heap, test_take(heap, 200 * PAGE, 1).at[0]);
  quarry_trim(heap);
  const struct test_stats stats = test_stats(heap);
  assert_true(quarry_stat(heap, QUARRY_POOL_LEAST_FREE) + 200 * PAGE <= pool_free());
  quarry_reset_least_free(heap);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LEAST_FREE), pool_free());
  test_same_stats(heap, stats);
  char *block = quarry_alloc(heap, 20 * PAGE);
  const size_t least = pool_free();
  quarry_free(heap, block);
  quarry_trim(heap);
  assert_int_equal(quarry_stat(heap, QUARRY_POOL_LEAST_FREE), least);
}
