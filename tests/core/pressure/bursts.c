#include "bursts.h"

static void burst(quarry_cache_t *cache, struct test_blocks objects) {
  for (size_t i = 0; i < objects.count; i++) require(objects.at[i] = quarry_cache_alloc(cache));
  for (size_t i = 0; i < objects.count; i++) quarry_cache_free(cache, objects.at[i]);
}

struct test_blocks run_bursts(quarry_t *heap, struct bursts bursts) {
  const struct test_blocks objects = {test_list(bursts.objects).at, bursts.objects};
  const size_t all_pages = bursts.page_bytes / PAGE;
  struct test_blocks pages = test_list(all_pages);
  size_t done = 0;
  for (unsigned i = 0; i < bursts.caches; i++) {
    quarry_cache_t *cache = test_cache(heap, CACHE(.size = 64 + 8 * (i % 40)));
    for (test_port.cpu = 0; test_port.cpu < bursts.cpus; test_port.cpu++) {
      burst(cache, objects);
      done++;
      while (pages.count < all_pages * done / bursts.cpus / bursts.caches)
        require(pages.at[pages.count++] = quarry_alloc(heap, PAGE));
    }
    test_port.cpu = 0;
  }
  return pages;
}
