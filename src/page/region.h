/* Regions: the memory that the host gives for good. Each has its bookkeeping at its top:
 *
 *   | pages ... | the heap (first region only) | magazines' rooms | index tables | span |
 *
 * The main region is found without the index, so it needs no tables. When a larger region takes its
 * place, that one brings the tables for the old one instead of its own.
 *
 * A heap that borrows has no main region if its regions are small. Its blocks would lie on both
 * sides of the test for that range, and each wrong guess of the processor's costs more than the
 * index does. */
#ifndef QR_REGION_H
#define QR_REGION_H

#include "record.h"

enum { QR_MOST_REGIONS = 512 };

struct qr_layout {
  uintptr_t base;
  size_t size;
  size_t heap_bytes, room_bytes, table_bytes;

  /* qr_layout_fit works these out. */
  uintptr_t first_page;
  size_t pages;
};

static bool qr_is_valid_range(uintptr_t base, size_t size) {
  bool wraps = size && base + (size - 1) < base;
  return !wraps && size / QR_PAGE <= QR_MOST_UNITS;
}

/* Page 0 is left out, since a block there would look like NULL. */
static uintptr_t qr_first_page_from(uintptr_t base) { return qr_max(qr_pages_for(base), 1); }

/* What a region gives of the bytes that the heap lacks for rooms: at most one part in share. */
static size_t qr_room_bytes_from_region(size_t lacking, size_t size, size_t share) {
  size_t most = qr_sub_or_zero(size, QR_REGION_WITHOUT_ROOMS) / share;
  size_t bytes = qr_round_down(qr_min(lacking, most), QR_LINE);
  return bytes < QR_LEAST_ROOM_ARENA ? 0 : bytes;
}

/* Finds the most pages that fit beside the bookkeeping. False if not one does. */
QR_COLD bool qr_layout_fit(struct qr_layout *layout, size_t tag_size) {
  layout->first_page = qr_first_page_from(layout->base);
  size_t space = qr_sub_or_zero(layout->size, qr_address_of(layout->first_page) - layout->base);
  space = qr_sub_or_zero(space, layout->heap_bytes);
  space = qr_sub_or_zero(space, layout->room_bytes + layout->table_bytes);
  if (qr_sub_or_zero(space, tag_size) < QR_PAGE) return false;

  /* The span's size depends on the number of pages, so this is a binary search. */
  size_t fits = 0;
  size_t most = space / (QR_PAGE + tag_size);
  while (fits < most) {
    size_t pages = most - (most - fits) / 2;
    if (qr_span_bytes(layout->first_page, pages, tag_size) <= space - pages * QR_PAGE)
      fits = pages;
    else
      most = pages - 1;
  }
  layout->pages = fits;
  return fits;
}

static uintptr_t qr_layout_heap(const struct qr_layout *layout) {
  return qr_address_of(layout->first_page + layout->pages);
}

static uintptr_t qr_layout_room_arena(const struct qr_layout *layout) {
  return qr_layout_heap(layout) + layout->heap_bytes;
}

static uintptr_t qr_layout_tables(const struct qr_layout *layout) {
  return qr_layout_room_arena(layout) + layout->room_bytes;
}

/* Claims a region's bytes, so that of two overlapping calls only one writes anything. It needs the
 * lock, or a pool that no one else knows, and so does qr_region_open. */
QR_COLD struct qr_span *qr_region_claim(struct qr_pool *pool, const struct qr_layout *layout) {
  struct qr_span *region = (struct qr_span *)(qr_layout_tables(layout) + layout->table_bytes);
  qr_unpoison(qr_layout_room_arena(layout),
              layout->base + layout->size - qr_layout_room_arena(layout));
  qr_span_init(region, QR_REGION, layout->base, layout->size, layout->first_page, layout->pages);
  qr_treap_insert(&pool->sets[QR_REGION].treap, &region->node);
  pool->region_count++;
  return region;
}

/* This takes time, and needs no lock. */
QR_COLD void qr_region_format(struct qr_pool *pool, struct qr_span *region,
                              const struct qr_layout *layout) {
  qr_span_format(region, pool->tag_size);
  if (layout->room_bytes)
    qr_arena_format(QR_ROOM_ARENA, qr_layout_room_arena(layout), layout->room_bytes);
}

QR_COLD void qr_region_open(struct qr_pool *pool, struct qr_span *region,
                            const struct qr_layout *layout) {
  if (layout->room_bytes) qr_add_room_arena(pool, (struct qr_span *)qr_layout_room_arena(layout));
  qr_pool_add_span(pool, region);
}

/* ---- The main region, and the index ---- */

/* Whether a new region is to become the main one. Only one at a time does, so that the tables for
 * each are brought once. It needs the lock. */
static bool qr_takes_over(const struct qr_pool *pool, size_t size) {
  return !pool->main_is_changing && size >= pool->least_main &&
         size > qr_span_size(qr_main_region(pool));
}

/* Fills in the layout of a further region, or says why it cannot be added. It needs the lock. */
QR_COLD enum quarry_status qr_region_plan(struct qr_pool *pool, struct qr_layout *layout,
                                          const struct qr_span *displaced) {
  uintptr_t base = layout->base;
  size_t size = layout->size;
  if (size && qr_pool_overlaps(pool, QR_SPAN_KINDS, base, base + (size - 1))) return QUARRY_OVERLAP;

  size_t aim = qr_room_bytes_aim(pool->cpus, pool->pages + size / QR_PAGE);
  layout->heap_bytes = 0;
  layout->room_bytes = qr_room_bytes_from_region(qr_sub_or_zero(aim, pool->room_bytes), size,
                                                 QR_REGION_ROOM_DIVISOR);
  /* A first fit with no tables tells the most pages that they could have to cover. */
  layout->table_bytes = 0;
  if (!qr_layout_fit(layout, pool->tag_size)) return QUARRY_TOO_SMALL;
  uintptr_t first = displaced ? displaced->first : layout->first_page;
  size_t count = displaced ? displaced->count : layout->pages;
  if (count) layout->table_bytes = qr_tables_needed(&pool->index, first, count) * QR_TABLE_BYTES;
  if (!qr_layout_fit(layout, pool->tag_size)) return QUARRY_TOO_SMALL;
  return pool->region_count == QR_MOST_REGIONS ? QUARRY_TOO_MANY : QUARRY_OK;
}

/* Begins to enter a span in the index, with the tables of a layout. It needs the lock. */
static void qr_region_add_zones(struct qr_pool *pool, const struct qr_span *span,
                                const struct qr_layout *layout, struct qr_spare_tables *spares) {
  spares->row = qr_layout_tables(layout);
  spares->loose = NULL;
  if (span->count) qr_index_add_zones(&pool->index, span, spares);
}

/* Gives a pool that no one else knows its first region: as the main one, unless it has tables. */
QR_COLD void qr_region_add_first(struct qr_pool *pool, const struct qr_layout *layout) {
  struct qr_span *region = qr_region_claim(pool, layout);
  qr_region_format(pool, region, layout);
  qr_region_open(pool, region, layout);
  pool->main_descriptors = region->descriptors;
  if (!layout->table_bytes) return;

  struct qr_spare_tables spares;
  qr_region_add_zones(pool, region, layout, &spares);
  for (uintptr_t page = region->first; qr_hands_out(region, page);
       page = qr_end_of_table(region, page))
    qr_index_enter(&pool->index, region, page, &spares);
  pool->main_descriptors = qr_no_main_region(pool)->descriptors;
}

/* It takes the lock itself, and only briefly. */
QR_COLD enum quarry_status qr_region_add(struct qr_pool *pool, uintptr_t base, size_t size) {
  struct qr_layout layout;
  layout.base = base;
  layout.size = size;
  uintptr_t irq = qr_pool_begin(pool);
  struct qr_span *displaced = qr_takes_over(pool, size) ? qr_main_region(pool) : NULL;
  enum quarry_status status = qr_region_plan(pool, &layout, displaced);
  if (status != QUARRY_OK) {
    qr_pool_end(pool, irq);
    return status;
  }
  struct qr_span *region = qr_region_claim(pool, &layout);
  struct qr_span *indexed = displaced ? displaced : region;
  struct qr_spare_tables spares;
  qr_region_add_zones(pool, indexed, &layout, &spares);
  if (displaced) pool->main_is_changing = true;
  qr_pool_end(pool, irq);

  qr_region_format(pool, region, &layout);
  qr_pool_publish(pool, indexed, &spares);
  qr_assert(spares.row <= (uintptr_t)region);

  irq = qr_pool_begin(pool);
  if (displaced) {
    /* A reader that sees the new main region also sees the old one in the index. */
    qr_store(&pool->main_descriptors, &region->descriptors[0], QR_RELEASE);
    pool->main_is_changing = false;
  }
  qr_region_open(pool, region, &layout);
  qr_pool_end(pool, irq);
  return QUARRY_OK;
}

#endif
