/* The empty slabs of a cache with a constructor, in a heap that borrows and so can shrink. */
#include "lender.h"
#include "test.h"

static void construct(void *context, void *object) { require(!context && object); }

/* The request gives up the slabs that need no drain, and their pieces go back. By the time that it
 * drains, it has given up more than the heap still holds. It must go on all the same. */
UNPADDED_TEST_EACH(a_request_gets_every_empty_slab_though_the_heap_shrinks_meanwhile, size, 1000,
                   3000) {
  struct lender lender = {.room = 32 * MIB, .packs = true, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size, .construct = construct));
  test_free_all(heap, test_take_objects(cache, 8 * MIB / size));
  lender.budget = lender.lent;
  assert_non_null(quarry_alloc(heap, lender.budget - 640 * KIB));
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL), 0);
}
