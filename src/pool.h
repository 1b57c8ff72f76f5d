/* The page pool: the free pages of all regions. Everything here needs the pool's lock. */
#ifndef QR_POOL_H
#define QR_POOL_H

#include "run.h"

#define QR_NO_LIMIT (~(uintptr_t)0)

/* The highest fit in the heap, and its region; or 0. */
QR_INLINE uintptr_t qr_pool_find(quarry_t *heap, const struct qr_want *want,
                                 struct qr_region **region) {
  for (unsigned i = qr_region_count(heap); i--;) {
    *region = heap->regions[i];
    qr_tree_refresh(&(*region)->tree);
    uintptr_t page = qr_tree_find(&(*region)->tree, want);
    if (page) return page;
  }
  return 0;
}

/* For pages that have become free, up to end. */
static inline void qr_raise_ceiling(quarry_t *heap, struct qr_region *region, uintptr_t end) {
  end = qr_min(qr_round_up(end, QR_SLAB_PAGES), region->end_page & -(uintptr_t)QR_SLAB_PAGES);
  if (end <= heap->ceiling) return;
  heap->ceiling = end;
  heap->ceiling_region = region;
}

static inline bool qr_has_slab_below(const struct qr_region *region, uintptr_t end) {
  return end >= region->first_page + QR_SLAB_PAGES &&
         qr_tree_has_slab(&region->tree, end - QR_SLAB_PAGES);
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
  qr_raise_ceiling(heap, region, page + pages);
  qr_tree_flip(&region->tree, page, pages);
}

/* Takes a row of up to most slabs, the highest that are free, and says how many. They start at the
 * new ceiling. Mostly they are right under the old one, and need no search. */
QR_INLINE size_t qr_pool_take_slabs(quarry_t *heap, size_t most) {
  static const struct qr_want want = {QR_SLAB_PAGES, QR_SLAB_PAGES, QR_NO_LIMIT};
  if (!heap->ceiling) return 0;
  if (!qr_has_slab_below(heap->ceiling_region, heap->ceiling)) {
    uintptr_t page = qr_pool_find(heap, &want, &heap->ceiling_region);
    heap->ceiling = page ? page + QR_SLAB_PAGES : 0;
  }
  size_t count = 0;
  for (; count < most && qr_has_slab_below(heap->ceiling_region, heap->ceiling); count++)
    heap->ceiling -= QR_SLAB_PAGES;
  if (count) qr_pool_take(heap, heap->ceiling_region, heap->ceiling, count * QR_SLAB_PAGES);
  return count;
}

QR_COLD void qr_pool_add(quarry_t *heap, struct qr_region *region) {
  qr_region_insert(heap, region);
  heap->pages += region->end_page - region->first_page;
  qr_raise_ceiling(heap, region, region->end_page);
}

#endif
