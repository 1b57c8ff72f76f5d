/* Making a slab of the pool's pages. */
#ifndef QR_CARVE_H
#define QR_CARVE_H

#include "slab.h"

/* For zeroed memory. A slab is to be no longer than granule_pages, unless that is too few blocks.
 */
QR_COLD void qr_class_init(struct qr_class *cls, unsigned number, size_t size, size_t align,
                           size_t granule_pages) {
  size_t stride = qr_max(size, 2); /* see qr_reciprocal */
  cls->number = (uint8_t)number;
  cls->stride = (uint32_t)stride;
  cls->align_shift = (uint8_t)qr_lowest_bit(qr_pages_for(align));
  cls->least_pages = (uint16_t)qr_pages_for(stride);
  if (!qr_has_slabs(cls)) return;
  if (!qr_capacity_with_header(stride, cls->least_pages)) cls->least_pages++;

  size_t snug = 1;
  for (; snug < QR_SLAB_PAGES; snug++) {
    size_t bytes = snug * QR_PAGE;
    if (bytes % stride <= bytes / QR_WASTE_DIVISOR) break;
  }
  /* A host with a buddy system lends only powers of two. */
  size_t full = granule_pages;
  while (full < QR_SLAB_PAGES && full * QR_PAGE < QR_BLOCKS_IN_A_PIECE * stride) full *= 2;
  cls->snug_pages = (uint8_t)snug;
  cls->full_pages = (uint8_t)qr_min(full, QR_SLAB_PAGES);
}

/* The rest needs the pool's lock. */

/* Builds a slab with every block in stock, in pages that have been taken. */
QR_OUTLINE struct qr_slab *qr_slab_format(struct qr_pool *pool, struct qr_class *cls,
                                          const struct qr_run *run, size_t capacity,
                                          uintptr_t header) {
  struct qr_span *span = run->span;
  uintptr_t first = run->first;
  size_t pages = run->stop - first;
  qr_assert(qr_is_held(&pool->lock));
  qr_shadow_carve(&pool->shadow, span, first, pages, cls->stride, capacity, cls->has_hooks);
  struct qr_slab *slab = (struct qr_slab *)(header + qr_bitmap_bytes(capacity));
  slab->cls = cls;
  slab->base = qr_address_of(first);
  slab->pages = (uint16_t)pages;
  slab->capacity = slab->blocks = slab->stock = (uint16_t)capacity;
  slab->holes = 0;
  slab->is_kept = false;
  slab->cpu = 0;
  slab->next = NULL;
  slab->back = NULL;
  qr_fill(slab->marks, cls->first_mark, qr_mark_bytes(cls->stride, capacity));
  for (size_t index = 0; index < capacity; index += QR_WORD_BITS)
    *qr_stock_word(slab, index) = qr_bit_range(0, capacity - index);

  /* From here on, a bad free may read the header. */
  for (size_t nth = 0; nth < pages; nth++)
    qr_descriptor_set(qr_descriptor_in(span, first + nth), qr_slab_use(slab, nth), slab->base,
                      (uintptr_t)slab->marks);
  qr_add(&cls->slabs, 1);
  qr_class_gains(cls, pages, capacity);
  return slab;
}

/* The header of a slab that could hold this many blocks, as a record; or NULL. */
static void *qr_header_record(struct qr_pool *pool, size_t stride, size_t capacity,
                              size_t must_leave) {
  struct qr_want anywhere;
  qr_want_init(&anywhere, must_leave);
  size_t bytes = qr_header_bytes(stride, capacity);
  return qr_record_take(pool, QR_POOL_ARENA, bytes, bytes, &anywhere);
}

/* Makes a slab of some free pages. NULL if they hold only one block, and its header has no place.
 */
QR_OUTLINE struct qr_slab *qr_slab_carve(struct qr_pool *pool, struct qr_class *cls,
                                         const struct qr_run *run, size_t must_leave) {
  size_t pages = run->stop - run->first;
  size_t most = pages * QR_PAGE / cls->stride;
  size_t capacity = qr_capacity_with_header(cls->stride, pages);
  qr_pool_take(pool, run->span, run->first, pages);
  if (capacity < most && cls->stride >= QR_LEAST_STRIDE_FOR_A_RECORD) {
    /* One more block is not worth a page that could be another CPU's last. */
    if (capacity) must_leave += pool->cpus;
    void *record = qr_header_record(pool, cls->stride, most, must_leave);
    if (record) return qr_slab_format(pool, cls, run, most, (uintptr_t)record);
  }
  if (!capacity) {
    qr_pool_give(pool, run->span, run->first, pages);
    return NULL;
  }
  uintptr_t header = qr_address_of(run->stop) - qr_header_bytes(cls->stride, capacity);
  return qr_slab_format(pool, cls, run, capacity, header);
}

/* Large blocks need not fill some pages. This is how many they reach. */
static size_t qr_pages_reached(const struct qr_class *cls, size_t pages) {
  size_t blocks = pages * QR_PAGE / cls->stride;
  return qr_pages_for(blocks * cls->stride);
}

/* Finds the highest free run of at least so many pages, and has as much of it as a slab can use, up
 * to most. So slabs fill the short gaps of an old heap, and leave its long runs alone. */
QR_OUTLINE bool qr_find_slab_pages(struct qr_pool *pool, const struct qr_class *cls,
                                   const struct qr_want *want, size_t least, size_t most,
                                   struct qr_run *run) {
  struct qr_place place = qr_pool_find(pool, want, least);
  if (!place.span) return false;
  run->span = place.span;
  run->stop = place.unit + least;
  most = qr_min(qr_min(most, qr_pool_can_spare(pool, want)), run->stop - run->span->first);
  size_t pages = least;
  while (pages < most && qr_is_free(&run->span->tree, run->stop - pages - 1)) pages++;
  run->first = run->stop - qr_max(qr_pages_reached(cls, pages), least);
  /* Blocks that are aligned to several pages fill a multiple of that many. */
  qr_assert(run->first % want->align == 0);
  return true;
}

/* Makes a slab of up to most pages, or of one block; or NULL. If the pool has the class's
 * least_pages for the want, it succeeds. It takes the pool's lock itself. */
static struct qr_slab *qr_slab_make(struct qr_pool *pool, struct qr_class *cls,
                                    const struct qr_want *want, size_t most) {
  size_t one_block = qr_pages_for(cls->stride);
  size_t snug = qr_max(qr_pages_reached(cls, qr_min(cls->snug_pages, most)), one_block);
  struct qr_slab *slab = NULL;
  struct qr_run run;
  qr_lock_pool(pool);
  /* A length that wastes little, or else any that holds one block. */
  bool found = qr_find_slab_pages(pool, cls, want, snug, most, &run);
  if (!found && snug > one_block)
    found = qr_find_slab_pages(pool, cls, want, one_block, most, &run);
  if (found) slab = qr_slab_carve(pool, cls, &run, want->must_leave);
  /* If no arena had space for that block's header, one more page holds it. */
  if (found && !slab &&
      qr_find_slab_pages(pool, cls, want, cls->least_pages, cls->least_pages, &run))
    slab = qr_slab_carve(pool, cls, &run, want->must_leave);
  qr_unlock_pool(pool);
  return slab;
}

#endif
