/* Small blocks under an address limit share their pages. */
#include "pressure.h"

static void take_low_objects(size_t size, size_t count, size_t limit) {
  char *memory = aligned_memory(256 * MIB);
  quarry_t *heap = test_heap_at(memory, 256 * MIB, FINE(.cpus = 4));
  const uintptr_t below = (uintptr_t)memory + limit;
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size, .below = below));
  const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE);
  for (size_t i = 0; i < count; i++)
    assert_in_range((uintptr_t)quarry_cache_alloc(cache), (uintptr_t)memory, below - size);
  under("KB of slabs", (double)quarry_cache_stat(cache, QUARRY_BYTES_TOTAL) / KIB, 128);
  quarry_trim(heap);
  under("KB out of the pool", ((double)pool - quarry_stat(heap, QUARRY_POOL_FREE)) / KIB, 128);
}

PRESSURE_TEST(low_objects_share_pages) { take_low_objects(64, 1000, 16 * MIB); }

PRESSURE_TEST(low_objects_share_pages_under_an_odd_limit) { take_low_objects(200, 300, MIB + 100); }
