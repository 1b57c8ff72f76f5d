/* A cache whose objects lie under an address. */
#include "lender.h"
#include "test.h"

enum { HEAP = 2 << 20 };

TEST_ON_BOTH(every_object_lies_wholly_under_the_caches_limit) {
  const size_t sizes[] = {24, 1000, PAGE, 20 * KIB};
  for (size_t i = 0; i < COUNT(sizes); i++) {
    struct lender lender = {.room = HEAP};
    quarry_t *heap = lender_start_either(&lender, borrows, CONFIG(.cpus = 2, .granule = 64 * KIB));
    const uintptr_t below = (uintptr_t)lender.arena + MIB + 100;
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = sizes[i], .below = below));
    for (unsigned round = 0; round < 2; round++) {
      const struct test_blocks objects = test_take_objects(cache, HEAP);
      for (size_t j = 0; j < objects.count; j++)
        assert_true((uintptr_t)objects.at[j] + sizes[i] <= below);
      /* They lie in slabs, and so fill most of that memory. */
      assert_true(objects.count * sizes[i] >= (test_padded ? MIB / 8 : MIB * 3 / 4));
      assert_non_null(quarry_alloc(heap, 64 * PAGE));
      test_free_scattered(heap, objects, 2, 1);
    }
    test_audit_cache(cache, 0);
    test_audit(heap);
  }
}

TEST(a_low_cache_takes_back_low_pages_that_are_parked) {
  char *memory = test_reserve(HEAP);
  quarry_t *heap = test_heap_at(memory, HEAP, CONFIG(.cpus = 2));
  const uintptr_t below = (uintptr_t)memory + PAGE;
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 64, .below = below));
  struct test_blocks pages = test_fill(heap, PAGE);
  test_port.cpu = 1;
  test_free_all(heap, pages);
  test_port.cpu = 0;
  assert_in_range((uintptr_t)quarry_cache_alloc(cache), (uintptr_t)memory, below - 64);
}

TEST_ON_BOTH(a_limit_under_all_memory_gives_null) {
  struct lender lender = {.room = HEAP};
  quarry_t *heap = lender_start_either(&lender, borrows, CONFIG(.cpus = 1));
  const uintptr_t limits[] = {1, PAGE - 1, 16 * PAGE};
  for (size_t i = 0; i < COUNT(limits); i++) {
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = 64, .below = limits[i]));
    assert_null(quarry_cache_alloc(cache));
    assert_int_equal(quarry_cache_stat(cache, QUARRY_FAILED_ALLOCS), 1);
  }
  test_audit_empty(heap);
}

static void construct(void *context, void *object) { require(!context && object); }

/* Each cache is warm, so that its fast path has an object to hand out. */
TEST_EACH(a_requests_limit_is_met_only_by_the_caches_own, constructs, false, true) {
  char *memory = test_reserve(HEAP);
  quarry_t *heap = test_heap_at(memory, HEAP, NULL);
  const uintptr_t limit = (uintptr_t)memory + MIB;
  const struct {
    uintptr_t own, asked;
    bool serves;
  } cases[] = {
      {0, 0, true},         {0, limit, false},        {0, UINTPTR_MAX, false},   {limit, 0, true},
      {limit, limit, true}, {limit, limit + 1, true}, {limit, limit - 1, false}, {limit, 1, false},
  };
  for (size_t i = 0; i < COUNT(cases); i++) {
    quarry_cache_t *cache = test_cache(
        heap, CACHE(.size = 64, .below = cases[i].own, .construct = constructs ? construct : NULL));
    test_free_all(heap, test_take_objects(cache, 20));
    const struct quarry_request request = {.below = cases[i].asked};
    assert_int_equal(quarry_cache_alloc_with(cache, &request) != NULL, cases[i].serves);
    assert_int_equal(quarry_cache_alloc_many(cache, (void *[3]){0}, 3, &request),
                     3 * cases[i].serves);
    test_audit_cache(cache, 4 * cases[i].serves);
  }
}

TEST(the_host_sees_the_caches_limit) {
  struct lender lender = {.room = HEAP};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 64 * KIB));
  const uintptr_t below = (uintptr_t)lender.arena + HEAP;
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = 100 * KIB, .below = below));
  assert_non_null(quarry_cache_alloc(cache));
  assert_int_equal(lender.request.below, below);
  assert_non_null(quarry_cache_alloc_with(cache, REQUEST(.below = UINTPTR_MAX, .host = 5)));
  assert_true(lender.request.below == below && lender.request.host == 5);
}
