/* Object caches without hooks. Bad frees of objects are in the misuse suite. */
#include "documented.h"
#include "test.h"

#define OBJECT_SIZES 1, 8, 24, 200, 1000, PAGE, 5000, 20 * KIB, 100 * KIB

static size_t few_slabs_of(size_t size) { return size < 64 ? 6000 : 300 * KIB / size + 2; }

static void check_layout(quarry_t *heap, size_t size, size_t align) {
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size, .align = align));
  if (!align) align = 8;
  const size_t stride = (size + align - 1) & -align;
  char *objects[5];
  for (size_t i = 0; i < COUNT(objects); i++) {
    assert_aligned(objects[i] = quarry_cache_alloc(cache), align);
    assert_in_range(test_size_of(heap, objects[i]), test_padded ? size : stride, stride);
    struct quarry_block found;
    assert_true(quarry_lookup(heap, objects[i] + size - 1, &found) && found.base == objects[i]);
    memset(objects[i], i, found.size);
  }
  test_audit_cache(cache, COUNT(objects));
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_LIVE),
                   quarry_stat(heap, QUARRY_BYTES_LIVE));
  for (size_t i = 0; i < COUNT(objects); i++) {
    assert_true(test_all_bytes(objects[i], size, i));
    quarry_cache_free(cache, objects[i]);
  }
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
}

TEST_EACH(objects_have_their_size_rounded_up_to_their_alignment, align, 0, 1, 2, 16, 64, 1024, PAGE,
          64 * KIB, MIB) {
  quarry_t *heap = test_heap_at(test_reserve(33 * MIB) + PAGE, 32 * MIB, NULL);
  for (size_t size = 1; size < MIB; size += size / 3 + 1) check_layout(heap, size, align);
  check_layout(heap, MIB, align);
  test_audit_empty(heap);
}

TEST(a_bad_cache_config_is_invalid) {
  const struct quarry_cache_config configs[] = {
      {.size = 0},
      {.size = MIB + 1},
      {.size = SIZE_MAX},
      {.size = 8, .align = 3},
      {.size = 8, .align = 24},
      {.size = 8, .align = SIZE_MAX / 2 + 1},
  };
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = NULL;
  const struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < COUNT(configs); i++)
    assert_int_equal(quarry_cache_create(heap, &cache, &configs[i]), QUARRY_INVALID);
  assert_int_equal(quarry_cache_create(heap, &cache, NULL), QUARRY_INVALID);
  assert_int_equal(quarry_cache_create(heap, NULL, CACHE(.size = 8)), QUARRY_INVALID);
  assert_int_equal(quarry_cache_create(NULL, &cache, CACHE(.size = 8)), QUARRY_INVALID);
  assert_null(cache);
  test_same_stats(heap, before);
}

TEST(a_full_heap_is_too_small_for_a_cache) {
  quarry_t *heap = test_heap(256 * KIB, 2);
  const struct test_blocks pages = test_fill(heap, PAGE);
  for (size_t size = PAGE / 2; test_padded && size; size /= 2) test_fill(heap, size);
  quarry_cache_t *cache = NULL;
  assert_int_equal(quarry_cache_create(heap, &cache, CACHE(.size = 8)), QUARRY_TOO_SMALL);
  assert_null(cache);
  test_port.cpu = 1;
  test_free_all(heap, pages);
  test_port.cpu = 0;
  assert_non_null(quarry_cache_alloc(test_cache(heap, CACHE(.size = 8))));
  test_audit(heap);
}

TEST(the_report_has_a_row_for_each_cache_by_name) {
  quarry_t *heap = test_heap(MIB, 2);
  char name[] = "abcdefghijklmnopqrstuvwxyz01234-cut";
  quarry_cache_t *cut = test_cache(heap, CACHE(.name = name, .size = 40));
  memset(name, '?', sizeof name);
  test_take_objects(test_cache(heap, CACHE(.name = "inode %s", .size = 600)), 137);
  test_cache(heap, CACHE(.size = 8));
  test_cache(heap, CACHE(.name = "two\nlines\177", .size = 8));
  const char *report = test_report(heap), *row = strstr(report, "inode %s");
  assert_true(strstr(report, "abcdefghijklmnopqrstuvwxyz01234") && !strstr(report, "4-"));
  assert_true(row && strstr(report, "two?lines?\n"));
  const char *line = memrchr(report, '\n', row - report);
  assert_non_null(memmem(line, row - line, " 137 ", 5));
  assert_int_equal(quarry_cache_destroy(cut), QUARRY_OK);
  assert_null(strstr(test_report(heap), "abcdef"));
}

TEST(a_heap_has_room_for_1024_caches) {
  enum { CACHES = 1024, CPUS = 4 };
  static quarry_cache_t *caches[CACHES];
  static char *objects[CACHES];
  struct test_faults faults = {0};
  quarry_t *heap =
      test_heap_at(test_reserve(64 * MIB), 64 * MIB,
                   CONFIG(.cpus = CPUS, .context = &faults, .on_fault = test_record_fault));
  const size_t pages = test_capacity(heap, PAGE);
  for (size_t i = 0; i < CACHES; i++) caches[i] = test_cache(heap, CACHE(.size = 8 + i % 100 * 8));
  assert_int_equal(quarry_cache_stat(caches[CACHES - 1], QUARRY_BYTES_TOTAL), 0);
  test_audit_empty(heap);
  for (size_t i = 0; i < CACHES; i++) {
    test_port.cpu = i % CPUS;
    assert_non_null(objects[i] = quarry_cache_alloc(caches[i]));
  }
  test_audit(heap);
  for (size_t i = 0; i < CACHES; i++) {
    const size_t which = i * 389 % CACHES;
    test_port.cpu = i % 3;
    quarry_cache_free(caches[which], objects[which]);
    assert_int_equal(quarry_cache_destroy(caches[which]), QUARRY_OK);
  }
  assert_int_equal(faults.count, 0);
  assert_int_equal(test_capacity(heap, PAGE), pages);
  test_audit_empty(heap);
}

TEST(caches_can_be_made_and_destroyed_without_end) {
  quarry_t *heap = test_heap(256 * KIB, 2);
  for (size_t i = 0; i < (test_quick ? 2000 : 70000); i++) {
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = 1 + i % 500));
    void *object = quarry_cache_alloc(cache);
    assert_non_null(object);
    test_port.cpu = i / 2 % 2;
    quarry_cache_free(cache, object);
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  }
  test_audit_empty(heap);
}

TEST_EACH(either_free_takes_an_object_from_any_cpu, size, OBJECT_SIZES) {
  quarry_t *heap = test_heap(4 * MIB, 3);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const struct test_blocks objects = test_take_objects(cache, few_slabs_of(size));
  assert_int_equal(objects.count, few_slabs_of(size));
  quarry_cache_free(cache, NULL);
  for (size_t i = 0; i < objects.count; i++) {
    if (i % (objects.count / 4) == 0) test_audit_cache(cache, objects.count - i);
    test_port.cpu = i % 3;
    if (i % 2)
      quarry_free(heap, objects.at[i]);
    else
      quarry_cache_free(cache, objects.at[i]);
    assert_false(quarry_lookup(heap, objects.at[i], NULL));
  }
  test_audit_cache(cache, 0);
  test_audit_empty(heap);
}

TEST_EACH(realloc_moves_an_object_to_a_plain_block, size, 64, 200, PAGE, 20 * KIB) {
  quarry_t *heap = test_heap(4 * MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const size_t sizes[] = {size / 2, size, size + 1, 3 * size};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    char *object = quarry_cache_alloc(cache);
    test_garbage(object, size);
    assert_null(quarry_realloc(heap, object, REQUEST(.size = 8 * MIB)));
    test_audit_cache(cache, 1);
    char *block = quarry_realloc(heap, object, REQUEST(.size = sizes[i]));
    assert_true(block && block != object && test_is_garbage(block, i ? size : size / 2));
    test_audit_cache(cache, 0);
  }
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  assert_int_equal(quarry_stat(heap, QUARRY_BLOCKS_LIVE), COUNT(sizes));
}

TEST(a_requests_size_and_align_do_not_count) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 104));
  const struct quarry_request request = {.size = SIZE_MAX, .align = 3};
  assert_int_equal(test_size_of(heap, quarry_cache_alloc_with(cache, &request)), 104);
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[3]){0}, 3, &request), 3);
  for (unsigned flag = FIRST_UNKNOWN_FLAG; flag; flag *= 2)
    assert_null(quarry_cache_alloc_with(cache, REQUEST(.flags = flag)));
  test_audit_cache(cache, 4);
  assert_int_equal(quarry_cache_stat(cache, QUARRY_FAILED_ALLOCS), 0);
}

TEST_EACH(zero_clears_an_object_and_not_its_neighbours, size, 1, 3, 13, 200, 5001) {
  quarry_cache_t *cache = test_cache(test_heap(MIB, 1), CACHE(.size = size, .align = 1));
  const struct test_blocks objects = test_take_objects(cache, 60);
  for (size_t i = 0; i < objects.count; i++) memset(objects.at[i], 0xff, size);
  for (size_t i = 0; i < objects.count; i += 2) quarry_cache_free(cache, objects.at[i]);
  const struct quarry_request request = {.flags = QUARRY_ZERO};
  void *zeroed[30] = {quarry_cache_alloc_with(cache, &request)};
  assert_int_equal(quarry_cache_alloc_many(cache, zeroed + 1, 29, &request), 29);
  for (size_t i = 0; i < COUNT(zeroed); i++)
    assert_true(test_all_bytes(zeroed[i], size, 0) &&
                test_all_bytes(objects.at[2 * i + 1], size, 0xff));
}

TEST_EACH(alloc_many_falls_short_only_when_nothing_is_left, size, 24, 1000, 20 * KIB) {
  quarry_t *heap = test_heap(MIB, 2);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  test_port.cpu = 1;
  test_free_all(heap, test_take_objects(cache, 300));
  test_free_all(heap, test_take(heap, 64, 300));
  test_port.cpu = 0;
  const size_t room = MIB / size;
  void **objects = (void **)test_list(room).at;
  assert_int_equal(quarry_cache_alloc_many(cache, NULL, 0, NULL), 0);
  size_t count = 0;
  for (size_t step = 1; step < 16 && size < PAGE; count += step++) {
    assert_int_equal(quarry_cache_alloc_many(cache, objects + count, step, NULL), step);
    assert_null(objects[count + step]);
  }
  count += quarry_cache_alloc_many(cache, objects + count, room - count, NULL);
  assert_in_range(count, room / (test_padded ? 5 : 2), room - 1);
  assert_null(quarry_cache_alloc(cache));
  for (size_t i = 0; i < count; i++) *(size_t *)objects[i] = i;
  for (size_t i = 0; i < count; i++) assert_int_equal(*(size_t *)objects[i], i);
  test_audit_cache(cache, count);
  test_port.cpu = 1;
  quarry_cache_free_many(cache, NULL, 0);
  quarry_cache_free_many(cache, objects, count);
  test_audit_empty(heap);
}

UNPADDED_TEST_EACH(the_last_free_object_is_found, size, 24, 1000, 20 * KIB) {
  quarry_t *heap = test_heap(512 * KIB, 3);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const struct test_blocks objects = test_take_objects(cache, 512 * KIB / size);
  struct rng rng = rng_seed(size, 0);
  for (unsigned round = 0; round < 200; round++) {
    char **object = &objects.at[rng_below(&rng, objects.count)];
    free_on(heap, rng_below(&rng, 3), *object);
    test_port.cpu = rng_below(&rng, 3);
    assert_non_null(*object = quarry_cache_alloc(cache));
  }
  test_audit(heap);
}

TEST_EACH(trim_gives_back_a_caches_empty_slabs_from_every_cpu, size, OBJECT_SIZES) {
  quarry_t *heap = test_heap(8 * MIB, 3);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  assert_int_equal(quarry_cache_trim(cache), 0);
  char *kept = quarry_cache_alloc(cache);
  test_garbage(kept, size);
  for (unsigned cpu = 0; cpu < 3; cpu++) {
    test_port.cpu = cpu;
    test_free_scattered(heap, test_take_objects(cache, few_slabs_of(size)), 3, cpu);
  }
  for (size_t live = 2; live--;) {
    const uint64_t slabs = quarry_cache_stat(cache, QUARRY_BYTES_TOTAL);
    const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE), trimmed = quarry_cache_trim(cache);
    const uint64_t left = quarry_cache_stat(cache, QUARRY_BYTES_TOTAL);
    assert_int_equal(trimmed, slabs - left);
    assert_true(quarry_stat(heap, QUARRY_POOL_FREE) >= pool + trimmed);
    assert_in_range(left, live * size, live * (size < PAGE ? SLAB : 8 * size + SLAB));
    test_audit_cache(cache, live);
    if (!live) break;
    assert_true(test_is_garbage(kept, size));
    quarry_cache_free(cache, kept);
  }
}

TEST_EACH(a_cache_with_a_live_object_is_busy_and_stays_usable, size, OBJECT_SIZES) {
  quarry_t *heap = test_heap(4 * MIB, 3);
  const size_t pages = test_capacity(heap, PAGE);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  char *kept = quarry_cache_alloc(cache);
  test_garbage(kept, size);
  for (unsigned round = 0; round < 3; round++) {
    const struct test_blocks objects = test_take_objects(cache, few_slabs_of(size));
    assert_int_equal(objects.count, few_slabs_of(size));
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_BUSY);
    test_free_scattered(heap, objects, 3, round);
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_BUSY);
    test_audit_cache(cache, 1);
  }
  assert_true(test_is_garbage(kept, size));
  free_on(heap, 1, kept);
  test_port.cpu = 2;
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  assert_int_equal(test_capacity(heap, PAGE), pages);
  test_audit_empty(heap);
}

/* Promise 2, between a cache and the rest of the heap. */
TEST_EACH(the_heap_takes_back_what_a_cache_has_parked, size, 24, 1000, 20 * KIB) {
  quarry_t *heap = test_heap(MIB, 2);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const size_t pages = test_capacity(heap, PAGE);
  test_free_scattered(heap, test_take_objects(cache, MIB), 2, 1);
  assert_int_equal(test_fill(heap, PAGE).count, pages);
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL), 0);
}

UNPADDED_TEST(an_object_never_stands_in_for_a_plain_block_or_another_caches) {
  quarry_t *heap = test_heap(256 * KIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 256, .align = 256));
  quarry_cache_t *twin = test_cache(heap, CACHE(.size = 256, .align = 256));
  const struct test_blocks objects = test_take_objects(cache, MIB);
  for (size_t size = PAGE; size > 1; size /= 2) test_fill(heap, size);
  quarry_cache_free(cache, objects.at[objects.count / 2]);
  assert_true(!quarry_alloc(heap, 256) && !quarry_alloc(heap, 16) && !quarry_cache_alloc(twin));
  assert_ptr_equal(quarry_cache_alloc(cache), objects.at[objects.count / 2]);
}

TEST(a_cache_counts_its_own_failures) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = MIB));
  quarry_cache_t *other = test_cache(heap, CACHE(.size = 8));
  assert_null(quarry_cache_alloc(cache));
  assert_null(quarry_cache_alloc_with(cache, REQUEST(.flags = QUARRY_RECLAIM | QUARRY_ZERO)));
  assert_int_equal(quarry_cache_alloc_many(cache, (void *[3]){0}, 3, NULL), 0);
  assert_null(quarry_alloc(heap, MIB));
  assert_int_equal(quarry_cache_stat(cache, QUARRY_FAILED_ALLOCS), 3);
  assert_int_equal(quarry_cache_stat(other, QUARRY_FAILED_ALLOCS), 0);
  assert_int_equal(quarry_stat(heap, QUARRY_FAILED_ALLOCS), 4);
  for (unsigned metric = QUARRY_POOL_FREE; metric <= QUARRY_POOL_LARGEST + 1; metric++)
    assert_int_equal(quarry_cache_stat(cache, metric), 0);
}

/* An object of a whole page leaves its slab's header no place, so it needs a second page. */
UNPADDED_TEST(a_last_page_that_cannot_become_a_slab_stays_in_the_pool) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = PAGE));
  const struct test_blocks pages = test_fill(heap, PAGE);
  size_t freed = 0;
  do {
    quarry_free(heap, pages.at[2 * freed++]);
  } while (quarry_cache_alloc(cache));
  test_audit_cache(cache, freed - 1);
  assert_ptr_equal(quarry_alloc(heap, PAGE), pages.at[2 * (freed - 1)]);
  test_audit(heap);
}
