/* Destructors and wiping, beside the debug build's junk and checksums. */
#include "scene.h"

enum { SIZE = 200, OBJECTS = 50, MADE = 0x42, SECRET = 0x5e };

static struct { unsigned constructed, destructed; } calls;

static void construct(void *context, void *object) {
  require(!context && test_all_bytes(object, SIZE, NEW_JUNK));
  memset(object, MADE, SIZE);
  calls.constructed++;
}

/* It sees no junk, and what it writes is no write after free. */
static void destruct(void *context, void *object) {
  require(!context && test_port.masked == 0 && test_all_bytes(object, SIZE - 1, MADE));
  memset(object, SECRET, SIZE);
  calls.destructed++;
}

static quarry_cache_t *destructing_cache(quarry_t *heap) {
  memset(&calls, 0, sizeof calls);
  return test_cache(heap, CACHE(.size = SIZE, .construct = construct, .destruct = destruct));
}

enum cause { CACHE_TRIM, TRIM, SHORTAGE };

static void give_up_slabs(quarry_t *heap, quarry_cache_t *cache, size_t cause) {
  if (cause == CACHE_TRIM) quarry_cache_trim(cache);
  if (cause == TRIM) quarry_trim(heap);
  if (cause == SHORTAGE) test_capacity(heap, PAGE);
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL), 0);
}

TEST_EACH(objects_in_quarantine_are_destructed_intact, cause, CACHE_TRIM, TRIM, SHORTAGE) {
  quarry_t *heap = scene_heap(512 * KIB);
  quarry_cache_t *cache = destructing_cache(heap);
  test_free_all(heap, test_take_objects(cache, OBJECTS));
  assert_int_equal(calls.destructed, 0);
  give_up_slabs(heap, cache, cause);
  assert_int_equal(calls.constructed, OBJECTS);
  assert_int_equal(calls.destructed, OBJECTS);
  test_audit_empty(heap);
  test_fill(heap, 100);
  scene_no_fault();
}

TEST_EACH(a_write_after_free_is_found_before_the_destructor, cause, CACHE_TRIM, TRIM, SHORTAGE) {
  quarry_t *heap = scene_heap(512 * KIB);
  quarry_cache_t *cache = destructing_cache(heap);
  char *object = scene_alloc_object(cache, false);
  scene_free_object(cache, object, false);
  object[SIZE - 1] = 0;
  give_up_slabs(heap, cache, cause);
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, object);
  scene_block(&fault.block, object, SIZE, true);
  assert_int_equal(calls.destructed, 1);
  test_audit_empty(heap);
}

static void destruct_and_check(void *heap, void *object) {
  memset(object, SECRET, SIZE);
  calls.destructed++;
  require(quarry_check(*(quarry_t **)heap) == QUARRY_OK);
}

static void clear(void *heap, void *object) {
  require(heap);
  memset(object, 0, SIZE);
}

TEST(a_check_beside_a_destructor_blames_nobody) {
  quarry_t *heap = scene_wiping_heap(256 * KIB);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = SIZE, .context = &heap, .construct = clear,
                                                 .destruct = destruct_and_check));
  calls.destructed = 0;
  test_free_all(heap, test_take_objects(cache, OBJECTS));
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  assert_int_equal(calls.destructed, OBJECTS);
  scene_no_fault();
}

TEST(a_constructed_object_is_wiped_only_after_its_destructor) {
  quarry_t *heap = scene_wiping_heap(256 * KIB);
  quarry_cache_t *cache = destructing_cache(heap);
  char *object = quarry_cache_alloc(cache);
  quarry_cache_free(cache, object);
  assert_true(test_all_bytes(object, SIZE, MADE));
  assert_check(heap, QUARRY_OK);
  quarry_cache_trim(cache);
  assert_true(test_all_bytes(object, SIZE, 0));
  test_fill(heap, 100);
  scene_no_fault();
}

TEST_EACH(junk_takes_the_place_of_a_wipe, size, PADDED_SIZES) {
  quarry_t *heap = scene_wiping_heap(MIB);
  char *block = memset(quarry_alloc(heap, size), SECRET, size);
  char *shrunk = quarry_realloc(heap, block, REQUEST(.size = (size + 1) / 2));
  assert_ptr_equal(shrunk, block);
  assert_null(memchr(block + (size + 1) / 2, SECRET, size / 2));
  quarry_free(heap, block);
  assert_true(test_all_bytes(block, size, FREED_JUNK));
  quarry_trim(heap);
  assert_check(heap, QUARRY_OK);
  block[0] = 0;
  assert_check(heap, QUARRY_WRITE_AFTER_FREE);
}

TEST(a_free_that_finds_an_overflow_wipes_nothing) {
  quarry_t *heap = scene_wiping_heap(MIB);
  char *block = memset(quarry_alloc(heap, SIZE), SECRET, SIZE + 1);
  quarry_free(heap, block);
  scene_fault(QUARRY_OVERFLOW, block);
  assert_true(test_all_bytes(block, SIZE + 1, SECRET));
}
