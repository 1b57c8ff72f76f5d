/* For the only tests that know the layout of the bookkeeping. */
#ifndef UNIT_INSIDE_H
#define UNIT_INSIDE_H

#include "inspect.h"
#include "test.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"
#include "layout.h"
#pragma GCC diagnostic pop

/* A heap with one of everything. CPU 0 owns it all. */
static struct {
  quarry_t *heap;
  struct qr_region *region;
  struct qr_cache *cache;
  char *small, *page, *large;    /* live blocks */
  struct qr_slab *partial;       /* of `small`, with hints and its bitmaps in the slab */
  struct qr_slab *full, *queued; /* of pages; `page` is in the second */
} s;

static inline size_t page_index(const void *address) {
  return (uintptr_t)address / PAGE - s.region->first_page;
}

static inline struct qr_slab *header_of(const void *address) {
  return &s.region->slabs[page_index(address) / QR_SLAB_PAGES];
}

static inline void set_scene(void) {
  test_port.cpu = 0;
  s.heap = test_heap(4 * MIB, 2);
  s.region = s.heap->regions[0];
  s.cache = &s.heap->caches[0];
  s.partial = header_of(s.small = quarry_alloc(s.heap, 16));
  char *pages[32];
  for (size_t i = 0; i < COUNT(pages); i++) pages[i] = quarry_alloc(s.heap, PAGE);
  s.queued = header_of(s.page = pages[0]);
  s.full = header_of(pages[COUNT(pages) / 2]);
  s.large = quarry_alloc(s.heap, 21 * PAGE);
  quarry_free(s.heap, quarry_alloc(s.heap, 3 * PAGE));
  for (size_t size = 32; !s.cache->spares; size *= 2) quarry_alloc(s.heap, size);
  free_on(s.heap, 1, pages[1]);
  test_port.cpu = 0;
  assert_true(s.cache->inbox == (qr_word)s.queued && s.full != s.queued && !s.full->available);
  assert_true(s.cache->partial[4] == s.partial && s.cache->top[4]->block && s.cache->run_count);
  test_audit(s.heap);
}

#endif
