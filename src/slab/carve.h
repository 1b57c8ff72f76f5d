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
  while (snug < QR_SLAB_PAGES && snug * QR_PAGE % stride > snug * QR_PAGE / QR_WASTE_SHARE) snug++;
  size_t full = qr_max(granule_pages, qr_pages_for(QR_BLOCKS_IN_A_PIECE * stride));
  cls->snug_pages = (uint8_t)snug;
  cls->full_pages = (uint8_t)qr_min(full, QR_SLAB_PAGES);
}

/* The rest needs the pool's lock. */

/* Builds a slab with every block in stock, in pages that have been taken. */
static struct qr_slab *qr_slab_format(struct qr_pool *pool, struct qr_class *cls,
                                      struct qr_span *span, uintptr_t first, size_t pages,
                                      size_t capacity, uintptr_t header) {
  (void)pool;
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

/* Makes a slab of some free pages. NULL if they hold only one block, and its header has no place.
 */
static struct qr_slab *qr_slab_carve(struct qr_pool *pool, struct qr_class *cls,
                                     const struct qr_want *want, struct qr_span *span,
                                     uintptr_t first, size_t pages) {
  size_t stride = cls->stride;
  size_t most = pages * QR_PAGE / stride;
  size_t capacity = qr_capacity_with_header(stride, pages);
  qr_pool_take(pool, span, first, pages);
  if (capacity < most && stride >= QR_LEAST_STRIDE_FOR_A_RECORD) {
    struct qr_want anywhere;
    qr_want_init(&anywhere, want->must_leave);
    size_t bytes = qr_header_bytes(stride, most);
    void *record = qr_record_take(pool, bytes, bytes, &anywhere);
    if (record) return qr_slab_format(pool, cls, span, first, pages, most, (uintptr_t)record);
  }
  if (!capacity) {
    qr_pool_give(pool, span, first, pages);
    return NULL;
  }
  uintptr_t header = qr_address_of(first + pages) - qr_header_bytes(stride, capacity);
  return qr_slab_format(pool, cls, span, first, pages, capacity, header);
}

/* A slab in the highest hole of at least so many pages, and as long as that hole is, up to most.
 * So slabs fill the short holes of an old heap, and leave its long runs alone. */
static struct qr_slab *qr_slab_in_hole(struct qr_pool *pool, struct qr_class *cls,
                                       const struct qr_want *want, size_t least, size_t most) {
  struct qr_place place = qr_pool_find(pool, want, least);
  if (!place.span) return NULL;
  struct qr_span *span = place.span;
  uintptr_t stop = place.unit + least;
  size_t longest = qr_min(qr_min(most, qr_pool_can_spare(pool, want)), stop - span->first);
  size_t hole = least;
  while (hole < longest && qr_is_free(&span->tree, stop - hole - 1)) hole++;

  /* Large blocks need not fill the hole, and only the pages that they reach are taken. */
  size_t pages = qr_max(qr_pages_for(hole * QR_PAGE / cls->stride * cls->stride), least);
  if ((stop - pages) % want->align) pages = least;
  return qr_slab_carve(pool, cls, want, span, stop - pages, pages);
}

/* Makes a slab of up to so many pages, or of one block; or NULL. If the pool has the class's
 * least_pages for the want, it succeeds. It takes the pool's lock itself. */
static struct qr_slab *qr_slab_make(struct qr_pool *pool, struct qr_class *cls,
                                    const struct qr_want *want, size_t most) {
  size_t one_block = qr_pages_for(cls->stride);
  size_t least = qr_max(qr_min(cls->snug_pages, most), one_block);
  /* A snug length may end in a page that no block reaches. */
  least = qr_pages_for(least * QR_PAGE / cls->stride * cls->stride);
  qr_lock_pool(pool);
  struct qr_slab *slab = qr_slab_in_hole(pool, cls, want, least, most);
  if (!slab && least > one_block) slab = qr_slab_in_hole(pool, cls, want, one_block, most);
  if (!slab && cls->least_pages > one_block)
    slab = qr_slab_in_hole(pool, cls, want, cls->least_pages, 0);
  qr_unlock_pool(pool);
  return slab;
}

#endif
