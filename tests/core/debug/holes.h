/* A slab that has given up a page, in a checked build. */
#ifndef DEBUG_HOLES_H
#define DEBUG_HOLES_H

#include "test.h"

/* With their padding, some of these objects lie across two pages. */
#define HOLED_SIZES 16, 40, 200, 1000

struct hole {
  char *page;
  char *inside;         /* a freed object that starts in the page */
  char *before, *after; /* the freed objects nearest to the page's two ends, outside it or across */
  struct test_blocks all; /* the objects; NULL for those that are freed */
};

/* Fills some slabs, frees the objects in and around one page, and trims the cache. */
struct hole make_hole(quarry_t *heap, quarry_cache_t *cache, size_t size);

#endif
