/* Options that do not go together. */
#include "test.h"

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  test_fail("get_pages was called: %p, %zu, %zu, %zu", context, size, align, request->size);
}

static void put_pages(void *context, void *base, size_t size) {
  test_fail("put_pages was called: %p, %p, %zu", context, base, size);
}

static void on_low(void *context, const struct quarry_request *request) {
  test_fail("on_low was called: %p, %zu", context, request->size);
}

static void destruct(void *context, void *object) {
  test_fail("destruct was called: %p, %p", context, object);
}

static void quiesce(void *context) { test_fail("quiesce was called: %p", context); }

TEST(half_a_watermark_or_a_borrower_with_limits_is_invalid) {
  const struct quarry_config configs[] = {
      {.low_water = 1},
      {.on_low = on_low},
      {.get_pages = get_pages, .put_pages = put_pages, .reserve = 1},
      {.get_pages = get_pages, .put_pages = put_pages, .low_water = 1, .on_low = on_low},
      {.get_pages = get_pages, .put_pages = put_pages, .on_low = on_low},
  };
  char *memory = test_memory(MIB);
  for (size_t i = 0; i < COUNT(configs); i++) {
    quarry_t *heap = NULL;
    assert_int_equal(quarry_init(&heap, memory, MIB, &configs[i]), QUARRY_INVALID);
    assert_true(!heap && test_is_garbage(memory, MIB));
  }
}

TEST(destruct_without_construct_is_invalid) {
  const struct quarry_cache_config configs[] = {
      {.size = 8, .destruct = destruct},
      {.size = 8, .destruct = destruct, .quiesce = quiesce},
  };
  quarry_t *heap = test_heap(MIB, 1);
  const struct test_stats before = test_stats(heap);
  for (size_t i = 0; i < COUNT(configs); i++) {
    quarry_cache_t *cache = NULL;
    assert_int_equal(quarry_cache_create(heap, &cache, &configs[i]), QUARRY_INVALID);
    assert_null(cache);
  }
  test_same_stats(heap, before);
}
