/* The page pool: the free pages of all regions. Everything here needs the pool's lock. */
#ifndef QR_POOL_H
#define QR_POOL_H

#include "run.h"

#define QR_NO_LIMIT (~(uintptr_t)0)

/* The highest fit in the heap, and its region; or 0. */
static inline uintptr_t qr_pool_find(quarry_t *heap, const struct qr_want *want,
                                     struct qr_region **region) {
  for (unsigned i = qr_region_count(heap); i--;) {
    *region = heap->regions[i];
    uintptr_t page = qr_tree_find(&(*region)->tree, want);
    if (page) return page;
  }
  return 0;
}

static inline bool qr_pool_has(const struct qr_region *region, uintptr_t page, size_t pages) {
  return page >= region->first_page && pages <= region->end_page - page &&
         qr_tree_scan(&region->tree, page, page + pages, true) == page + pages;
}

static inline void qr_pool_take(quarry_t *heap, struct qr_region *region, uintptr_t page,
                                size_t pages) {
  qr_add(&heap->held, pages);
  qr_store(&heap->peak_held, qr_max(heap->peak_held, heap->held), QR_RELAXED);
  qr_tree_flip(&region->tree, page, pages);
}

static inline void qr_pool_give(quarry_t *heap, struct qr_region *region, uintptr_t page,
                                size_t pages) {
  qr_run_set(region, page, QR_RUN_NONE, 0);
  qr_add(&heap->held, -pages);
  qr_tree_flip(&region->tree, page, pages);
}

#endif
