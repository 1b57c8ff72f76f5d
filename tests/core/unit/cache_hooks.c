/* Object caches with a constructor, and type-stable ones. */
#include "quarry_port.h"
#include "test.h"

enum { HEAP = 2 << 20, MADE = 0x6b, USED = 0x75 };

static struct host {
  quarry_t *heap;
  char *memory;
  quarry_cache_t *cache, *other;
  size_t size, constructed, quiesced;
  unsigned masked;
  void (*also)(void *object); /* what the hooks do besides */
  struct test_blocks objects;
} host;

static void construct(void *context, void *object) {
  require(context == &host && test_port.masked == host.masked);
  memset(object, MADE, host.size);
  host.constructed++;
  if (host.also) host.also(object);
}

static void quiesce(void *context) {
  require(context == &host && test_port.masked == host.masked);
  host.quiesced++;
  if (host.also) host.also(NULL);
}

static bool free_the_objects(void *context, const struct quarry_request *request,
                             unsigned attempt) {
  require(!context && request->host == 9);
  test_free_all(host.heap, host.objects);
  host.objects.count = 0;
  return attempt == 0;
}

static void start(size_t size, bool constructed, bool type_stable) {
  host = (struct host){.memory = test_memory(HEAP), .size = size};
  host.heap = test_heap_at(host.memory, HEAP, CONFIG(.cpus = 3, .reclaim = free_the_objects));
  host.other = test_cache(host.heap, CACHE(.size = 48));
  host.cache = test_cache(host.heap, CACHE(.size = size, .context = &host,
                                           .construct = constructed ? construct : NULL,
                                           .quiesce = type_stable ? quiesce : NULL));
}

static struct test_blocks all_hold(struct test_blocks objects, unsigned char byte) {
  for (size_t i = 0; i < objects.count; i++)
    assert_true(test_all_bytes(objects.at[i], host.size, byte));
  return objects;
}

static struct test_blocks take_constructed(size_t count) {
  const struct test_blocks objects = all_hold(test_take_objects(host.cache, count), MADE);
  assert_int_equal(objects.count, count);
  return objects;
}

#define SIZES 1, 24, 1000, PAGE, 40 * KIB

static size_t many(void) { return host.size < 100 ? 5000 : 400 * KIB / host.size; }

TEST_EACH(every_object_is_constructed_before_it_is_handed_out, size, SIZES) {
  start(size, true, false);
  assert_int_equal(host.constructed, 0);
  for (unsigned round = 0; round < 3; round++) {
    const struct test_blocks single = take_constructed(many());
    const struct test_blocks bulk = {test_list(many()).at, many()};
    assert_int_equal(quarry_cache_alloc_many(host.cache, (void **)bulk.at, many(), NULL), many());
    test_free_scattered(host.heap, all_hold(bulk, MADE), 3, round);
    test_free_scattered(host.heap, single, 3, round);
    const struct test_blocks pages = test_fill(host.heap, PAGE);
    for (size_t i = 0; i < pages.count; i++) memset(pages.at[i], 0, PAGE);
    test_free_all(host.heap, pages);
  }
  test_audit_empty(host.heap);
}

/* A type-stable cache keeps its slabs, so no object has cause to be constructed twice. */
TEST_EACH(a_freed_object_comes_back_as_it_was_left, size, SIZES) {
  start(size, true, true);
  const struct test_blocks objects = take_constructed(many());
  bool *used = (bool *)test_reserve(HEAP);
  for (size_t i = 0; i < objects.count; i++) {
    memset(objects.at[i], USED, size);
    used[objects.at[i] - host.memory] = true;
  }
  test_free_scattered(host.heap, objects, 3, 1);
  quarry_trim(host.heap);
  test_audit(host.heap);
  size_t again = 0;
  for (char *object; (object = quarry_cache_alloc(host.cache)); again += used[object - host.memory])
    assert_true(test_all_bytes(object, size, used[object - host.memory] ? USED : MADE));
  assert_int_equal(again, objects.count);
  assert_int_equal(host.constructed, quarry_cache_stat(host.cache, QUARRY_BLOCKS_LIVE));
}

TEST(zero_with_a_constructor_gives_null) {
  start(64, true, false);
  test_free_all(host.heap, take_constructed(3));
  assert_null(quarry_cache_alloc_with(host.cache, REQUEST(.flags = QUARRY_ZERO)));
  assert_int_equal(
      quarry_cache_alloc_many(host.cache, (void *[2]){0}, 2, REQUEST(.flags = QUARRY_ZERO)), 0);
  take_constructed(3);
}

static void look(void *object) {
  if (object && host.constructed % 64 != 1) return;
  test_unlocked(host.heap);
  quarry_trim(host.heap);
}

TEST_EACH(cache_hooks_run_with_no_lock_and_the_callers_interrupts, masked, false, true) {
  start(200, true, true);
  host.also = look;
  host.masked = masked;
  const uintptr_t state = masked ? quarry_port_irq_save() : 0;
  test_free_all(host.heap, take_constructed(many()));
  assert_int_not_equal(quarry_cache_trim(host.cache), 0);
  test_free_all(host.heap, take_constructed(1));
  assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
  if (masked) quarry_port_irq_restore(state);
  assert_true(host.quiesced >= 2);
}

/* It may sleep, and so wake on another CPU. */
static void allocate_and_move(void *object) {
  require(host.objects.at[host.objects.count++] =
              object ? quarry_cache_alloc(host.other) : quarry_alloc(host.heap, PAGE));
  test_port.cpu = (test_port.cpu + 1) % 3;
}

TEST_EACH(cache_hooks_may_allocate_and_return_on_another_cpu, size, 24, 1000, 40 * KIB) {
  start(size, true, true);
  host.objects = test_list(HEAP);
  host.also = allocate_and_move;
  const struct test_blocks objects = take_constructed(many());
  test_audit_cache(host.other, host.constructed);
  test_audit(host.heap);
  test_free_all(host.heap, objects);
  assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
  test_free_all(host.heap, host.objects);
  test_audit_empty(host.heap);
}

static void exhaust_the_heap(void *object) {
  host.also = NULL;
  const struct test_blocks pages = test_fill(host.heap, PAGE);
  for (size_t i = 0; i < pages.count; i++) memset(pages.at[i], 0, PAGE);
  require(!object || test_all_bytes(object, host.size, MADE));
  require(!object || quarry_cache_trim(host.cache) == 0);
  if (!test_padded) all_hold(host.objects, MADE);
  test_free_all(host.heap, pages);
}

TEST_EACH(a_slab_under_construction_is_given_to_nobody, size, SIZES) {
  start(size, true, false);
  host.also = exhaust_the_heap;
  take_constructed(many());
  test_audit(host.heap);
}

/* An interrupt handler may do so while the constructor runs. */
static void take_from_the_same_cache(void *object) {
  host.also = NULL;
  host.objects = take_constructed(3);
  for (size_t i = 0; i < host.objects.count; i++) memset(host.objects.at[i], USED, host.size);
  require(object);
}

TEST_EACH(a_cache_serves_while_its_constructor_runs, size, SIZES) {
  start(size, true, false);
  host.also = take_from_the_same_cache;
  take_constructed(many());
  all_hold(host.objects, USED);
  test_audit_cache(host.cache, many() + 3);
}

static void try_to_destroy(void *object) {
  require(object && quarry_cache_destroy(host.cache) == QUARRY_BUSY);
}

TEST(a_cache_is_busy_while_its_constructor_runs) {
  start(1000, true, false);
  host.also = try_to_destroy;
  take_constructed(20);
  test_audit(host.heap);
}

TEST_EACH(a_heap_wide_drain_leaves_a_type_stable_cache_alone, size, SIZES) {
  start(size, true, true);
  const struct test_blocks objects = take_constructed(many());
  const uint64_t slabs = quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL);
  test_free_scattered(host.heap, objects, 3, 1);
  quarry_trim(host.heap);
  quarry_release(host.heap, SIZE_MAX);
  const struct test_blocks pages = test_fill(host.heap, PAGE);
  for (size_t i = 0; i < pages.count; i++) memset(pages.at[i], 0, PAGE);
  assert_int_equal(quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL), slabs);
  all_hold(objects, MADE); /* as a lock-free reader may */
  assert_int_equal(host.quiesced, 0);
  assert_int_equal(quarry_cache_trim(host.cache), slabs);
  assert_int_not_equal(host.quiesced, 0);
  assert_true(quarry_stat(host.heap, QUARRY_POOL_FREE) >= slabs);
  test_audit(host.heap);
}

TEST_EACH(a_type_stable_object_is_not_written_without_a_constructor_either, size, 24, 1000) {
  start(size, false, true);
  const struct test_blocks objects = test_take_objects(host.cache, many());
  for (size_t i = 0; i < objects.count; i++) memset(objects.at[i], USED, size);
  test_free_scattered(host.heap, objects, 3, 1);
  quarry_trim(host.heap);
  assert_true(quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL) >= objects.count * size);
  all_hold(objects, USED);
}

/* The slabs are out of use, so the cache hands none of them out; nor does the pool have them. */
static void look_for_the_old_objects(void *object) {
  host.also = NULL;
  const struct test_blocks fresh = test_take_objects(host.cache, 50);
  for (size_t i = 0; i < fresh.count; i++) memset(fresh.at[i], 0, host.size);
  exhaust_the_heap(object);
  all_hold(host.objects, MADE);
  test_free_all(host.heap, fresh);
}

TEST_EACH(quiesce_runs_between_the_slabs_last_use_and_their_next, size, 24, 1000, PAGE) {
  for (unsigned destroy = 0; destroy < 2; destroy++) {
    start(size, true, true);
    host.objects = take_constructed(many());
    test_free_scattered(host.heap, host.objects, 3, 1);
    host.also = destroy ? exhaust_the_heap : look_for_the_old_objects;
    if (destroy)
      assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_OK);
    else
      assert_true(quarry_cache_trim(host.cache) >= many() * size);
    assert_null(host.also);
    test_audit_empty(host.heap);
  }
}

TEST(a_busy_type_stable_cache_gives_up_no_slab_without_quiesce) {
  start(1000, true, true);
  struct test_blocks objects = take_constructed(many());
  const uint64_t slabs = quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL);
  objects.count--;
  test_free_all(host.heap, objects);
  assert_int_equal(quarry_cache_destroy(host.cache), QUARRY_BUSY);
  assert_true(host.quiesced || quarry_cache_stat(host.cache, QUARRY_BYTES_TOTAL) == slabs);
  take_constructed(many());
}

TEST_EACH(a_cache_reclaims_when_asked_to, bulk, false, true) {
  start(1000, true, false);
  host.objects = test_fill(host.heap, PAGE);
  test_take_objects(host.cache, HEAP);
  const struct quarry_request request = {.flags = QUARRY_RECLAIM, .host = 9};
  if (bulk)
    assert_int_equal(quarry_cache_alloc_many(host.cache, (void *[99]){0}, 99, &request), 99);
  else
    assert_non_null(quarry_cache_alloc_with(host.cache, &request));
  assert_int_equal(host.objects.count, 0);
}
