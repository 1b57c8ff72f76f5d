/* The empty slabs of a cache with a constructor, while the heap shrinks or others reap them. */
#include "lender.h"
#include "test.h"

static void construct(void *context, void *object) { require(!context && object); }

/* The request gives up the slabs that need no drain, and their pieces go back. By the time that it
 * drains, it has given up more than the heap still holds. It must go on all the same. */
static void reap_a_shrinking_heap(size_t size, void (*destruct)(void *context, void *object)) {
  struct lender lender = {.room = 32 * MIB, .packs = true, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.cpus = 2, .granule = 64 * KIB));
  quarry_cache_t *cache =
      test_cache(heap, CACHE(.size = size, .construct = construct, .destruct = destruct));
  test_free_all(heap, test_take_objects(cache, 8 * MIB / size));
  lender.budget = lender.lent;
  assert_non_null(quarry_alloc(heap, lender.budget - 640 * KIB));
  assert_int_equal(quarry_cache_stat(cache, QUARRY_BYTES_TOTAL), 0);
}

UNPADDED_TEST_EACH(a_request_gets_every_empty_slab_though_the_heap_shrinks_meanwhile, size, 1000,
                   3000) {
  reap_a_shrinking_heap(size, NULL);
}

/* The drain itself cannot give these up. */
UNPADDED_TEST_EACH(a_request_gets_every_empty_slab_that_has_a_destructor_too, size, 1000, 3000) {
  reap_a_shrinking_heap(size, construct);
}

static struct {
  quarry_t *heap;
  struct test_blocks objects;
  size_t turns, freed;
} relay;

/* Before each masked stretch it empties a slab, and only then takes the pool's one page. After
 * each, it trims. So a page is free all the time, but never where the request has just looked. */
static void keep_one_page_free(void *context) {
  (void)context;
  if (relay.freed == relay.objects.count) return;
  if (++relay.turns % 2 == 0) {
    quarry_trim(relay.heap);
  } else if (quarry_stat(relay.heap, QUARRY_POOL_FREE)) {
    quarry_free(relay.heap, relay.objects.at[relay.freed++]);
    require(quarry_alloc_with(relay.heap, REQUEST(.size = PAGE, .flags = QUARRY_TRY)));
  }
}

UNPADDED_TEST(a_request_gets_a_page_though_others_reap_each_slab_before_it) {
  relay.heap = test_heap(MIB, 1);
  relay.turns = relay.freed = 0;
  quarry_cache_t *cache = test_cache(relay.heap, CACHE(.size = 3000, .construct = construct));
  const struct test_blocks pages = test_fill(relay.heap, PAGE);
  test_free_all(relay.heap, (struct test_blocks){pages.at, 8});
  relay.objects = test_take_objects(cache, 8);
  assert_int_equal(relay.objects.count, 8);
  quarry_free(relay.heap, pages.at[8]);
  test_port.interrupt = keep_one_page_free;
  void *page = quarry_alloc(relay.heap, PAGE);
  test_port.interrupt = NULL;
  assert_non_null(page);
}
