/* Regions: the memory that the host gives for good. Each has its bookkeeping at its top:
 *
 *   | pages ... | the heap (first region only) | reserve | span, tree, descriptors, tags |
 */
#ifndef QR_REGION_H
#define QR_REGION_H

#include "pool.h"

enum { QR_MAX_REGIONS = 512 };

struct qr_layout {
  uintptr_t base, first_page;
  size_t size, pages;
  size_t heap_bytes, reserve;
};

static inline bool qr_is_valid_range(uintptr_t base, size_t size) {
  return (!size || base + (size - 1) >= base) && size / QR_PAGE <= QR_MAX_UNITS;
}

/* What a new region sets aside for the reserve. Beyond its first 16 KB, that is at most a 64th of
 * it, or a quarter if the host lends more pages. */
static inline size_t qr_reserve_for(size_t size, size_t cpus, size_t pages, size_t reserved,
                                    bool lends) {
  size_t most = (size - qr_min(size, 16 << 10)) / (lends ? 4 : 64);
  size_t aim = qr_reserve_aim(pages + size / QR_PAGE, cpus);
  size_t reserve = qr_min(aim - qr_min(aim, reserved), most) / QR_LINE * QR_LINE;
  return reserve < 16 * QR_LINE ? 0 : reserve;
}

/* Works out the rest from base, size, heap_bytes and reserve. False if no page is left. */
QR_COLD bool qr_layout_fit(struct qr_layout *layout, size_t tag_size) {
  layout->first_page = layout->base ? qr_pages_for(layout->base) : 1;
  layout->pages = 0;
  size_t room = layout->size, taken = qr_address_of(layout->first_page) - layout->base;
  if (room < taken || (room -= taken) < layout->heap_bytes) return false;
  if ((room -= layout->heap_bytes) < layout->reserve) return false;
  if ((room -= layout->reserve) < tag_size || room - tag_size < QR_PAGE) return false;
  for (size_t most = room / (QR_PAGE + tag_size); layout->pages < most;) {
    size_t pages = most - (most - layout->pages) / 2;
    if (qr_span_bytes(layout->first_page, pages, tag_size) <= room - pages * QR_PAGE)
      layout->pages = pages;
    else
      most = pages - 1;
  }
  return layout->pages;
}

static inline uintptr_t qr_layout_top(const struct qr_layout *layout) {
  return qr_address_of(layout->first_page + layout->pages);
}

/* Claims a region's bytes, so that of two overlapping calls only one writes anything. It needs the
 * lock, or a pool that no one else knows. */
QR_COLD struct qr_span *qr_region_claim(struct qr_pool *pool, const struct qr_layout *layout) {
  struct qr_span *region = (void *)(qr_layout_top(layout) + layout->heap_bytes + layout->reserve);
  qr_unpoison((uintptr_t)region, layout->base + layout->size - (uintptr_t)region);
  qr_zero(region, sizeof *region);
  region->first = layout->first_page;
  region->first_byte = layout->base, region->last_byte = layout->base + (layout->size - 1);
  qr_add(&pool->version, 1);
  qr_span_insert(&pool->regions, region);
  qr_store(&pool->version, pool->version + 1, QR_RELEASE);
  pool->region_count++;
  pool->reserved += layout->reserve;
  return region;
}

/* This takes time, and needs no lock. Returns the region's arena, or NULL. */
QR_COLD struct qr_span *qr_region_format(struct qr_pool *pool, struct qr_span *region,
                                         const struct qr_layout *layout) {
  qr_span_format(region, layout->pages, pool->tag_size);
  if (!layout->reserve) return NULL;
  qr_arena_format((uintptr_t)region - layout->reserve, layout->reserve, 0);
  return (struct qr_span *)((uintptr_t)region - layout->reserve);
}

/* Whether the pool has any of these bytes. It needs the lock. */
QR_COLD bool qr_pool_overlaps(struct qr_pool *pool, uintptr_t base, size_t size) {
  return qr_overlaps(&pool->regions, base, size) || qr_overlaps(&pool->pieces, base, size) ||
         qr_overlaps(&pool->reserve, base, size) || qr_overlaps(&pool->ledger, base, size) ||
         qr_overlaps(&pool->stranded, base, size);
}

QR_COLD enum quarry_status qr_region_add(struct qr_pool *pool, uintptr_t base, size_t size) {
  struct qr_layout layout;
  layout.base = base, layout.size = size, layout.heap_bytes = 0;
  uintptr_t irq = qr_pool_begin(pool);
  layout.reserve = qr_reserve_for(size, pool->cpus, pool->pages, pool->reserved, false);
  enum quarry_status status = qr_pool_overlaps(pool, base, size)        ? QUARRY_OVERLAP
                              : !qr_layout_fit(&layout, pool->tag_size) ? QUARRY_TOO_SMALL
                              : pool->region_count == QR_MAX_REGIONS    ? QUARRY_TOO_MANY
                                                                        : QUARRY_OK;
  struct qr_span *region = status ? NULL : qr_region_claim(pool, &layout);
  qr_pool_end(pool, irq);
  if (!region) return status;
  struct qr_span *arena = qr_region_format(pool, region, &layout);
  irq = qr_pool_begin(pool);
  if (arena) qr_arena_add(&pool->reserve, arena);
  qr_pool_open(pool, region, layout.pages);
  qr_pool_end(pool, irq);
  return QUARRY_OK;
}

#endif
