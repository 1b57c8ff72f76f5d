/* A kernel's page cache, which fills whatever memory there is and gives up its oldest pages. */
#ifndef PRESSURE_PAGE_CACHE_H
#define PRESSURE_PAGE_CACHE_H

#include "pressure.h"

struct page_cache {
  quarry_t *heap;
  char **pages; /* in the order of their allocation */
  size_t oldest, next, evictions;
};

static inline void page_cache_evict(struct page_cache *cache) {
  enum { BATCH = 32 };
  require(cache->oldest + BATCH <= cache->next);
  for (unsigned i = 0; i < BATCH; i++) quarry_free(cache->heap, cache->pages[cache->oldest++]);
  cache->evictions++;
}

#endif
