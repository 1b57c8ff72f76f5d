/* Giving a slab's pages back to the pool: all of them once it is empty, and before that any page
 * whose blocks are all in stock. Otherwise one survivor would pin 32 KB.
 *
 * A page that is given up becomes a hole, for good. The blocks that touch it are gone: they are
 * never in stock again, and their marks stay free. So a bad free of one is still caught, by its
 * mark if it starts in a page that the slab still has, and else by that page's new descriptor.
 *
 * Everything here needs the class's lock, and takes the pool's. */
#ifndef QR_SHRINK_H
#define QR_SHRINK_H

#include "slab.h"

/* Blocks of a slab, by index. */
struct qr_blocks {
  size_t first, stop;
};

/* A bit for each page from first to last. */
static unsigned qr_page_bits(size_t first, size_t last) { return (2u << last) - (1u << first); }

/* The pages that the block at an offset touches. */
static unsigned qr_pages_under(const struct qr_slab *slab, size_t offset) {
  return qr_page_bits(offset / QR_PAGE, (offset + slab->cls->stride - 1) / QR_PAGE);
}

static bool qr_is_gone(const struct qr_slab *slab, size_t index) {
  return slab->holes && slab->holes & qr_pages_under(slab, index * slab->cls->stride);
}

/* The blocks that touch a page that is no hole, and are not gone. Only the two at its ends can be.
 */
QR_OUTLINE void qr_blocks_on_page(const struct qr_slab *slab, size_t nth,
                                  struct qr_blocks *blocks) {
  uint32_t stride = slab->cls->stride;
  uint32_t offset = (uint32_t)nth * QR_PAGE;
  blocks->first = offset / stride;
  blocks->stop = qr_min((offset + QR_PAGE - 1) / stride + 1, slab->capacity);
  if (blocks->first < blocks->stop && qr_is_gone(slab, blocks->first)) blocks->first++;
  if (blocks->first < blocks->stop && qr_is_gone(slab, blocks->stop - 1)) blocks->stop--;
}

/* Whether a page has nothing that is needed: no part of the header, and only blocks in stock. */
static bool qr_page_is_idle(const struct qr_slab *slab, size_t nth) {
  struct qr_blocks blocks;
  qr_blocks_on_page(slab, nth, &blocks);
  for (size_t index = blocks.first; index < blocks.stop; index = qr_next_word(index))
    if (~*qr_stock_word(slab, index) & qr_bit_range(index, blocks.stop - index)) return false;
  return !qr_header_is_inside(slab) || qr_address_of(nth + 1) <= qr_header_start(slab) - slab->base;
}

/* Those of some pages that are idle. */
static unsigned qr_idle_pages(const struct qr_slab *slab, unsigned candidates) {
  unsigned idle = 0;
  for (unsigned rest = candidates & ~(unsigned)slab->holes; rest; rest &= rest - 1) {
    unsigned nth = qr_lowest_bit(rest);
    if (qr_page_is_idle(slab, nth)) idle |= 1u << nth;
  }
  return idle;
}

/* Gives the pool a slab's pages from first to stop, counted from its base. */
static void qr_slab_give_pages(struct qr_pool *pool, struct qr_span *span, uintptr_t base,
                               size_t first, size_t stop) {
  qr_poison(base + qr_address_of(first), qr_address_of(stop - first));
  qr_pool_give(pool, span, qr_page_of(base) + first, stop - first);
}

/* Once this returns, no lookup is in the slab by way of that page, and none will come. */
QR_OUTLINE void qr_slab_withdraw(struct qr_span *span, const struct qr_slab *slab, size_t nth) {
  uintptr_t page = qr_page_of(slab->base) + nth;
  qr_descriptor_withdraw(qr_descriptor_in(span, page));
  qr_store(&qr_descriptor_in(span, page)->mark, QR_FREE, QR_RELAXED);
  qr_descriptor_reset(qr_descriptor_in(span, page), page);
}

/* Makes an idle page a hole. */
static void qr_slab_punch(struct qr_pool *pool, struct qr_span *span, struct qr_slab *slab,
                          size_t nth) {
  struct qr_blocks blocks;
  qr_assert(qr_page_is_idle(slab, nth));
  qr_blocks_on_page(slab, nth, &blocks);
  for (size_t index = blocks.first; index < blocks.stop; index = qr_next_word(index))
    *qr_stock_word(slab, index) &= ~qr_bit_range(index, blocks.stop - index);
  size_t gone = qr_sub_or_zero(blocks.stop, blocks.first);
  slab->stock -= (uint16_t)gone;
  slab->blocks -= (uint16_t)gone;
  slab->holes |= (uint8_t)(1u << nth);
  qr_subtract(&slab->cls->stock, gone);
  qr_class_loses(slab->cls, 1, gone);
  qr_slab_withdraw(span, slab, nth);
  qr_slab_give_pages(pool, span, slab->base, nth, nth + 1);
}

/* Gives up every idle page of a slab that is not empty. */
static void qr_slab_shrink(struct qr_pool *pool, struct qr_slab *slab, int *effort) {
  qr_assert(!qr_slab_is_empty(slab) && slab->pages <= QR_SLAB_PAGES && !slab->cls->has_hooks);
  qr_assert(qr_is_held(&slab->cls->lock));
  unsigned idle = qr_idle_pages(slab, qr_page_bits(0, slab->pages - 1u));
  *effort -= slab->pages;
  if (!idle) return;
  struct qr_span *span = qr_span_at(pool, slab->base + qr_address_of(qr_lowest_bit(idle)));
  qr_lock_pool(pool);
  for (; idle; idle &= idle - 1) qr_slab_punch(pool, span, slab, qr_lowest_bit(idle));
  qr_unlock_pool(pool);
  *effort -= QR_TREE_EFFORT + slab->pages;
  qr_assert(slab->blocks);
}

/* Ends an empty slab that is on no list. Says how many pages the pool has gained. */
static size_t qr_slab_retire(struct qr_pool *pool, struct qr_slab *slab) {
  qr_assert(qr_slab_is_empty(slab) && !slab->back && qr_is_held(&slab->cls->lock));
  struct qr_class *cls = slab->cls;
  uintptr_t base = slab->base;
  size_t pages = slab->pages;
  unsigned holes = slab->holes;
  /* A piece cannot leave while the slab has a page of it, so any address of the slab finds it. */
  struct qr_span *span = qr_span_at(pool, base);
  qr_subtract(&cls->stock, slab->blocks);

  qr_lock_pool(pool);
  size_t free_before = pool->free_pages;
  qr_subtract(&cls->slabs, 1);
  qr_class_loses(cls, pages - qr_count_bits(holes), slab->blocks);
  for (size_t nth = 0; nth < pages; nth++)
    if (!qr_is_hole(slab, nth)) qr_slab_withdraw(span, slab, nth);

  /* Now that no lookup can be reading the header, it goes. */
  void *header = (void *)qr_header_start(slab);
  size_t header_bytes = qr_header_bytes(cls->stride, slab->capacity);
  if (!qr_header_is_inside(slab))
    qr_record_give(pool, header, header_bytes);
  else if (pool->wipes)
    qr_zero(header, header_bytes);

  size_t first = 0;
  for (; holes; holes &= holes - 1) {
    size_t hole = qr_lowest_bit(holes);
    if (first < hole) qr_slab_give_pages(pool, span, base, first, hole);
    first = hole + 1;
  }
  if (first < pages) qr_slab_give_pages(pool, span, base, first, pages);
  size_t gained = pool->free_pages - free_before;
  qr_unlock_pool(pool);
  return gained;
}

#endif
