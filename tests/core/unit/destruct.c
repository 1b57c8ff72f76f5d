/* destruct, and the empty slabs that a cache with a hook keeps. */
#include "lender.h"
#include "quarry_port.h"
#include "test.h"

enum { HEAP = 2 << 20, MADE = 0x6b, ENDED = 0x2d };

static struct host {
  struct lender lender;
  quarry_t *heap;
  quarry_cache_t *cache;
  size_t size, constructed, destructed, quiesced, alarms;
  void (*also)(void); /* what destruct does besides */
} host;

static void construct(void *context, void *object) {
  require(context == &host);
  memset(object, MADE, host.size);
  host.constructed++;
}

/* The contents show an object that was never constructed, is destructed twice, or was reused. */
static void destruct(void *context, void *object) {
  require(context == &host && test_port.masked == host.lender.masked);
  if (host.also) host.also();
  require(test_all_bytes(object, host.size, MADE));
  memset(object, ENDED, host.size);
  host.destructed++;
}

static void quiesce(void *context) {
  require(context == &host && host.destructed == 0);
  host.quiesced++;
}

static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  require(context && request && attempt == 0 && host.destructed == host.constructed);
  host.alarms++;
  return false;
}

static void start_with(bool borrows, size_t size, struct quarry_config config,
                       void (*quiesce_hook)(void *context)) {
  host = (struct host){.lender = {.room = HEAP}, .size = size};
  config.cpus = 2;
  config.granule = 64 * KIB;
  host.heap = lender_start_either(&host.lender, borrows, &config);
  host.cache = test_cache(host.heap, CACHE(.size = size, .context = &host, .construct = construct,
                                           .destruct = destruct, .quiesce = quiesce_hook));
}

static void start(bool borrows, size_t size) {
  start_with(borrows, size, (struct quarry_config){.reclaim = reclaim}, NULL);
}

static size_t slab_bytes(void) { return quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL); }

/* Leaves the cache with empty slabs, and with objects parked on both CPUs. */
static void use_and_free(void) {
  const size_t count = host.size < 100 ? 3001 : 500 * KIB / host.size;
  const struct test_blocks objects = test_take_objects(host.cache, count);
  assert_int_equal(objects.count, count);
  const size_t slabs = slab_bytes();
  const size_t destructed = host.destructed;
  test_free_scattered(host.heap, objects, 2, 1);
  test_port.cpu = 0;
  assert_int_equal(host.destructed, destructed);
  assert_int_equal(slab_bytes(), slabs);
}

static void expect_all_gone(void) {
  assert_int_equal(host.destructed, host.constructed);
  assert_int_equal(slab_bytes(), 0);
  test_audit(host.heap);
}

static void by_cache_trim(void) {
  const size_t slabs = slab_bytes();
  assert_int_equal(quarry_cache_trim(host.cache), slabs);
}

static void by_trim(void) {
  const size_t slabs = slab_bytes();
  assert_true(quarry_trim(host.heap) >= slabs);
}

static void by_release(void) { quarry_release(host.heap, 0); }

static void by_exhaustion(void) {
  for (char *page; (page = quarry_alloc(host.heap, PAGE));) memset(page, 0, PAGE);
}

static void by_reclaim(void) {
  while (quarry_alloc_with(host.heap, REQUEST(.size = PAGE, .flags = QUARRY_RECLAIM))) continue;
  assert_int_equal(host.alarms, 1);
}

static void by_another_cache(void) {
  test_take_objects(test_cache(host.heap, CACHE(.size = 1000)), HEAP);
}

static void (*const ways[])(void) = {by_cache_trim, by_trim,    by_release,
                                     by_exhaustion, by_reclaim, by_another_cache};

TEST_ON_BOTH(each_constructed_object_is_destructed_once_when_memory_is_wanted) {
  const size_t sizes[] = {1, 24, 1000, PAGE, 40 * KIB};
  for (size_t i = 0; i < COUNT(ways) * COUNT(sizes); i++) {
    test_release();
    start(borrows, sizes[i % COUNT(sizes)]);
    use_and_free();
    ways[i / COUNT(sizes)]();
    expect_all_gone();
  }
}

TEST_ON_BOTH(destroying_a_cache_destructs_its_objects) {
  start(borrows, 200);
  use_and_free();
  assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
  assert_int_equal(host.destructed, host.constructed);
  quarry_trim(host.heap);
  test_audit_empty(host.heap);
}

/* The slabs stay whole too: one live object keeps all the others of its slab constructed. */
TEST_ON_BOTH(a_slab_with_a_live_object_is_kept_whole) {
  start(borrows, 1000);
  struct test_blocks objects = test_take_objects(host.cache, 200);
  char *survivor = objects.at[150];
  objects.at[150] = NULL;
  test_free_all(host.heap, objects);
  quarry_trim(host.heap);
  assert_true(test_all_bytes(survivor, 1000, MADE));
  assert_true(borrows || slab_bytes() > PAGE); /* a young heap that borrows has short slabs */
  const size_t constructed = host.constructed;
  const size_t kept = constructed - host.destructed - 1;
  assert_int_equal(quarry_cache_stat(host.cache, QUARRY_BYTES_FREE), kept * 1000);
  assert_int_equal(test_take_objects(host.cache, kept).count, kept);
  assert_int_equal(host.constructed, constructed);
}

UNPADDED_TEST_ON_BOTH(objects_stay_constructed_while_memory_is_not_wanted) {
  start(borrows, 200);
  use_and_free();
  const size_t first = host.constructed;
  for (unsigned round = 0; round < 10; round++) use_and_free();
  assert_int_equal(host.destructed, 0);
  assert_in_range(host.constructed, first, first + first / 4);
}

TEST_ON_BOTH(a_cache_with_only_a_constructor_keeps_its_empty_slabs_too) {
  start(borrows, 200);
  host.cache = test_cache(host.heap, CACHE(.size = 200, .context = &host, .construct = construct));
  use_and_free();
  by_exhaustion();
  assert_int_equal(slab_bytes(), 0);
}

/* Objects this large are not parked in so small a heap, so their slabs need no drain. */
enum { NEVER_PARKED = 40 << 10 };

TEST_ON_BOTH(a_try_destructs_nothing) {
  start(borrows, NEVER_PARKED);
  use_and_free();
  const size_t slabs = slab_bytes();
  test_fill_with(host.heap, PAGE, QUARRY_TRY);
  assert_true(host.destructed == 0 && slab_bytes() == slabs);
  assert_non_null(quarry_alloc_with(host.heap, REQUEST(.size = PAGE, .flags = QUARRY_NO_DRAIN)));
  assert_true(test_padded || host.destructed);
}

/* A slab or two that a CPU keeps cannot be reached with no drain. */
static void expect_few_slabs(void) {
  require(slab_bytes() <= 128 * KIB && test_counters(host.heap).steals == 0);
  host.alarms++;
}

static void on_low(void *context, const struct quarry_request *request) {
  require(context && request);
  expect_few_slabs();
}

static void on_get(struct lender *lender, const struct quarry_request *request) {
  on_low(lender, request);
}

UNPADDED_TEST_ON_BOTH(empty_slabs_go_before_the_host_hears_of_a_shortage) {
  const struct quarry_config watermark = {.low_water = MIB / 2, .on_low = on_low};
  start_with(borrows, NEVER_PARKED, borrows ? (struct quarry_config){0} : watermark, NULL);
  test_free_all(host.heap, test_take_objects(host.cache, 25));
  host.lender.on_get = on_get;
  while (!host.alarms) assert_non_null(quarry_alloc(host.heap, PAGE));
}

TEST_ON_BOTH(a_type_stable_cache_destructs_only_after_quiesce) {
  for (unsigned destroy = 0; destroy < 2; destroy++) {
    start_with(borrows, 200, (struct quarry_config){0}, quiesce);
    use_and_free();
    quarry_release(host.heap, SIZE_MAX);
    by_exhaustion();
    assert_true(host.destructed == 0 && host.quiesced == 0);
    if (destroy)
      assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
    else
      by_cache_trim();
    assert_true(host.quiesced == 1 && host.destructed == host.constructed);
  }
}

static void look(void) {
  if (host.destructed % 100 == 0) test_unlocked(host.heap);
}

TEST_EACH(destruct_runs_with_no_lock_and_the_callers_interrupts, masked, false, true) {
  for (size_t way = 0; way < COUNT(ways); way++) {
    start(way % 2, 1000);
    use_and_free();
    host.also = look;
    host.lender.masked = masked;
    const uintptr_t state = masked ? quarry_port_irq_save() : 0;
    ways[way]();
    if (masked) quarry_port_irq_restore(state);
    expect_all_gone();
  }
}

static void try_to_destroy(void) {
  host.also = NULL;
  require(quarry_cache_destroy(host.cache) == QUARRY_BUSY);
}

TEST_ON_BOTH(a_cache_is_busy_while_its_destructor_runs) {
  for (size_t way = 0; way < COUNT(ways); way++) {
    start(borrows, 1000);
    use_and_free();
    host.also = try_to_destroy;
    /* The inner call gives up most, so a trim counts little. */
    if (ways[way] == by_trim)
      quarry_trim(host.heap);
    else if (ways[way] == by_cache_trim)
      quarry_cache_trim(host.cache);
    else
      ways[way]();
    assert_null(host.also);
    expect_all_gone();
    assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
  }
}

static void exhaust_the_heap(void) {
  host.also = NULL;
  by_exhaustion();
}

TEST_ON_BOTH(a_slab_under_destruction_is_given_to_nobody) {
  start(borrows, 1000);
  use_and_free();
  host.also = exhaust_the_heap;
  quarry_trim(host.heap);
  expect_all_gone();
}

/* ---- A chain of caches, in which each object owns one of the next ---- */

enum { LINKS = 4 };
static quarry_cache_t *chain[LINKS];

static void take_a_part(void *next, void *object) {
  require(*(void **)object = quarry_cache_alloc(*(quarry_cache_t **)next));
}

static void free_the_part(void *next, void *object) {
  quarry_cache_free(*(quarry_cache_t **)next, *(void **)object);
}

TEST_ON_BOTH(what_destructors_free_comes_back_in_the_same_call) {
  for (unsigned trims = 0; trims < 2; trims++) {
    start(borrows, 8);
    chain[LINKS - 1] = test_cache(host.heap, CACHE(.size = 300));
    for (size_t i = 0; i < LINKS - 1; i++)
      chain[i] = test_cache(host.heap, CACHE(.size = 100, .context = &chain[i + 1],
                                             .construct = take_a_part, .destruct = free_the_part));
    test_free_scattered(host.heap, test_take_objects(chain[0], 500), 2, 1);
    test_audit_cache(chain[LINKS - 1], 500);
    if (trims)
      quarry_trim(host.heap);
    else
      by_exhaustion();
    for (size_t i = 0; i < LINKS; i++)
      assert_int_equal(quarry_cache_stat(chain[i], QUARRY_BYTES_TOTAL), 0);
    test_audit(host.heap);
  }
}

TEST_EACH(caches_with_empty_slabs_may_be_destroyed_in_any_sequence, seed, 1, 2, 3) {
  start(false, 1000);
  struct test_blocks caches = test_list(6);
  for (; caches.count < 6; caches.count++) {
    quarry_cache_t *cache =
        test_cache(host.heap, CACHE(.size = 1000, .context = &host, .construct = construct,
                                    .destruct = destruct));
    test_free_all(host.heap, test_take_objects(cache, 100));
    caches.at[caches.count] = (char *)cache;
  }
  test_shuffle(caches, seed);
  for (size_t i = 0; i < 4; i++) {
    assert_int_equal(quarry_cache_destroy((quarry_cache_t *)caches.at[i]), QUARRY_OK);
    test_audit(host.heap);
  }
  quarry_trim(host.heap);
  expect_all_gone();
}
