/* Object caches in the debug build. */
#include "scene.h"

#include <stdio.h>

#define OBJECT_SIZES 8, 40, 200, 4096, 5000, 40000

enum { CONSTRUCTED = 1, TYPE_STABLE = 2, KINDS = 4, MADE = 0x42 };

static void construct(void *size, void *object) {
  require(test_port.masked == 0 && test_all_bytes(object, (size_t)size, NEW_JUNK));
  memset(object, MADE, (size_t)size);
}

static void quiesce(void *size) { require(size && test_port.masked == 0); }

static quarry_cache_t *cache_of(quarry_t *heap, size_t size, unsigned kind) {
  return test_cache(heap, CACHE(.size = size, .context = (void *)size,
                                .construct = kind & CONSTRUCTED ? construct : NULL,
                                .quiesce = kind & TYPE_STABLE ? quiesce : NULL));
}

TEST_EACH(an_object_is_padded_on_both_sides, size, OBJECT_SIZES) {
  quarry_t *heap = scene_heap(MIB);
  for (unsigned kind = 0; kind < KINDS; kind++) {
    quarry_cache_t *cache = cache_of(heap, size, kind);
    char *object = scene_alloc_object(cache, kind % 2);
    for (ptrdiff_t i = -32; i < 16; i++) {
      char *byte = object + (i < 0 ? i : (ptrdiff_t)size + i);
      *byte ^= 1;
      assert_check(heap, i < 0 ? QUARRY_CORRUPT : QUARRY_OVERFLOW);
      scene_free_object(cache, object, i % 2);
      const struct quarry_fault fault =
          scene_fault(i < 0 ? QUARRY_CORRUPT : QUARRY_OVERFLOW, object);
      if (i >= 0) scene_block(&fault.block, object, size, false);
      *byte ^= 1;
    }
    test_audit_cache(cache, 1);
  }
}

TEST_EACH(a_padded_object_is_aligned, align, 1, 64, PAGE, MIB) {
  quarry_t *heap = scene_heap(16 * MIB);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = align, .align = align));
  for (unsigned n = 0; n < 3; n++) {
    char *object = quarry_cache_alloc(cache);
    assert_aligned(object, align);
    assert_int_equal(test_size_of(heap, object), align);
  }
  test_audit(heap);
}

TEST_EACH(bad_frees_of_objects_name_their_sites, in_bulk, false, true) {
  quarry_t *heap = scene_heap(MIB);
  quarry_cache_t *cache = cache_of(heap, 40, 0), *other = cache_of(heap, 40, 0);
  char *object = scene_alloc_object(cache, in_bulk), *block = scene_alloc(heap, 1, 40);
  scene_free_object(other, object, in_bulk);
  struct quarry_fault fault = scene_fault(QUARRY_WRONG_CACHE, object);
  scene_block(&fault.block, object, 40, false);
  scene_free_object(cache, block, in_bulk);
  fault = scene_fault(QUARRY_WRONG_CACHE, block);
  scene_block(&fault.block, block, 40, false);
  scene_free_object(cache, object, in_bulk);
  for (unsigned n = 0; n < 100; n++) assert_ptr_not_equal(quarry_cache_alloc(cache), object);
  scene_free_object(cache, object, in_bulk);
  fault = scene_fault(QUARRY_NOT_LIVE, object);
  scene_block(&fault.block, object, 40, true);
}

/* Slots of these sizes cross from page to page, and outlast their cache. */
TEST_EACH(a_freed_object_is_watched_until_its_pages_are_reused, size, OBJECT_SIZES) {
  for (size_t victim = 0; victim < (size < PAGE ? 100 : 3); victim += 1 + victim / 8) {
    quarry_t *heap = scene_heap(256 * KIB);
    quarry_cache_t *cache = cache_of(heap, size, 0);
    const struct test_blocks objects = test_take_objects(cache, victim + 1);
    char *byte = objects.at[victim] + size - 1;
    test_free_all(heap, objects);
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
    test_audit_empty(heap);
    *byte = 0;
    assert_check(heap, QUARRY_WRITE_AFTER_FREE);
    test_fill(heap, victim % 2 ? PAGE : 100);
    scene_fault(QUARRY_WRITE_AFTER_FREE, byte);
    test_audit(heap);
  }
}

/* Its user may be writing there, so the heap must not read it, whatever it holds. */
TEST(no_label_is_read_from_a_page_that_is_in_use_again) {
  quarry_t *heap = scene_heap(256 * KIB);
  quarry_cache_t *cache = cache_of(heap, 5000, 0);
  char *object = quarry_cache_alloc(cache), *page = object - (uintptr_t)object % PAGE, label[32];
  quarry_cache_free(cache, object);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  quarry_free(heap, page + PAGE);
  assert_ptr_equal(scene_fault(QUARRY_NOT_LIVE, page + PAGE).block.base, object);
  memcpy(label, object - sizeof label, sizeof label);
  assert_ptr_equal(quarry_alloc_with(heap, REQUEST(.size = 3000, .below = (uintptr_t)page + PAGE)),
                   page);
  memcpy(object - sizeof label, label, sizeof label);
  quarry_free(heap, page + PAGE);
  assert_null(scene_fault(QUARRY_NOT_LIVE, page + PAGE).block.base);
}

TEST(a_write_after_free_is_found_where_bookkeeping_moves_in) {
  quarry_t *heap = scene_heap(256 * KIB);
  char *block = quarry_alloc(heap, 3000);
  test_fill(heap, PAGE);
  quarry_free(heap, block);
  block[2000] = 0;
  cache_of(heap, 8, 0);
  scene_fault(QUARRY_WRITE_AFTER_FREE, block + 2000);
  test_audit(heap);
}

/* A second object keeps the slab, and so the first one's construction. */
static char *comes_back(quarry_cache_t *cache, const char *object) {
  char *next;
  quarry_cache_trim(cache);
  while ((next = quarry_cache_alloc(cache)) != object) assert_non_null(next);
  return next;
}

TEST_EACH(no_junk_replaces_a_kept_object, kind, CONSTRUCTED, TYPE_STABLE,
          CONSTRUCTED | TYPE_STABLE) {
  quarry_t *heap = scene_heap(256 * KIB);
  quarry_cache_t *cache = cache_of(heap, 200, kind);
  char *object = test_take_objects(cache, 2).at[0];
  test_garbage(object, 200);
  quarry_cache_free(cache, object);
  assert_true(test_is_garbage(object, 200));
  assert_true(test_is_garbage(comes_back(cache, object), 200));
  scene_no_fault();
}

TEST_EACH(only_a_type_stable_object_may_change_while_free, kind, 1, 2, 3) {
  quarry_t *heap = scene_heap(256 * KIB);
  quarry_cache_t *cache = cache_of(heap, 200, kind);
  char *object = scene_alloc_object(cache, false);
  quarry_cache_alloc(cache);
  scene_free_object(cache, object, false);
  assert_check(heap, QUARRY_OK);
  object[199] ^= 1;
  assert_check(heap, kind & TYPE_STABLE ? QUARRY_OK : QUARRY_WRITE_AFTER_FREE);
  comes_back(cache, object);
  if (kind & TYPE_STABLE) return scene_no_fault();
  const struct quarry_fault fault = scene_fault(QUARRY_WRITE_AFTER_FREE, object);
  scene_block(&fault.block, object, 200, true);
}

TEST_EACH(a_cache_takes_only_its_own_objects_out_of_quarantine, kind, 0, 1, 2, 3) {
  quarry_t *heap = scene_heap(4 * MIB);
  quarry_cache_t *cache = cache_of(heap, 200, kind), *other = cache_of(heap, 200, kind);
  for (unsigned n = 0; n < 50; n++) {
    quarry_cache_free(cache, quarry_cache_alloc(cache));
    quarry_cache_free(other, quarry_cache_alloc(other));
    quarry_free(heap, quarry_alloc(heap, n % 2 ? 200 : PAGE));
  }
  test_audit_cache(cache, 0);
  test_audit_empty(heap);
  assert_non_null(strstr(scene_report(heap), "\nblocks in quarantine: 150\n"));
  const uint64_t total = quarry_cache_stat(cache, QUARRY_BYTES_TOTAL);
  assert_int_equal(quarry_cache_trim(cache), total);
  assert_non_null(strstr(scene_report(heap), "\nblocks in quarantine: 100\n"));
  assert_int_equal(quarry_cache_destroy(other), QUARRY_OK);
  assert_non_null(strstr(scene_report(heap), "\nblocks in quarantine: 50\n"));
  test_audit_empty(heap);
}

TEST(fail_nth_counts_each_object) {
  quarry_t *heap = scene_heap(MIB);
  quarry_fail_nth(heap, 5);
  quarry_cache_t *cache = cache_of(heap, 40, 0);
  void *objects[10];
  assert_non_null(quarry_cache_alloc(cache));
  assert_int_equal(quarry_cache_alloc_many(cache, objects, 10, NULL), 3);
  assert_int_equal(quarry_cache_alloc_many(cache, objects, 10, NULL), 10);
  assert_int_equal(quarry_cache_stat(cache, QUARRY_FAILED_ALLOCS), 1);
}

/* More rows than one tour gathers. */
TEST(the_report_lists_live_objects_by_cache) {
  quarry_t *heap = scene_heap(MIB);
  char expected[4 * KIB], *end = stpcpy(expected, "  live blocks        bytes  allocated by\n");
  quarry_alloc_with(heap, REQUEST(.size = 7, .caller = (void *)9));
  end += sprintf(end, "%13d%13d  0x9\n", 1, 7);
  for (size_t n = 1; n <= 10; n++) {
    char name[16];
    sprintf(name, "cache %zu", n);
    quarry_cache_t *cache = test_cache(heap, CACHE(.name = name, .size = 8 * n));
    quarry_cache_free(cache, quarry_cache_alloc(cache));
    for (size_t site = 1; site <= 2; site++) {
      void *objects[2];
      quarry_cache_alloc_many(cache, objects, site, REQUEST(.caller = (void *)site));
      end += sprintf(end, "%13zu%13zu  %#zx  %s\n", site, site * 8 * n, site, name);
    }
  }
  assert_string_equal(strstr(scene_report(heap), "  live blocks "), expected);
}
