/* The classes that have no slabs: pages, and short runs of them. They leave the pool in batches and
 * go back in batches, so that they coalesce there. Each visit's work in the tree is bounded. */
#ifndef QR_SHORT_H
#define QR_SHORT_H

#include "class.h"

enum { QR_MOST_SEARCHES = 8, QR_MOST_RETURNS = 24 };

/* Takes up to want of the highest pages that share a leaf with a free one, and says how many. */
QR_OUTLINE size_t qr_take_leaf(struct qr_pool *pool, struct qr_span *span, uintptr_t number,
                               struct qr_entry *to, size_t want, uint8_t owner) {
  size_t leaf = qr_leaf_of(&span->tree, number);
  qr_word bits = *qr_leaf(&span->tree, leaf);
  size_t count = qr_count_bits(bits);
  for (; count > want; count--) bits &= bits - 1;
  for (qr_word left = bits; left;) {
    unsigned start, stop = qr_take_bit_run(&left, &start);
    uintptr_t first = number - number % QR_WORD_BITS + start, block = qr_address_of(first);
    for (struct qr_page *page = qr_descriptor(span, first), *last = page + (stop - start);
         page < last; page++, to++) {
      qr_store(&page->owner, owner, QR_RELAXED);
      to->block = block, to->mark = &page->mark;
      block += QR_PAGE;
    }
  }
  qr_pool_flip_leaf(pool, span, leaf, bits, true);
  return count;
}

/* Takes up to want blocks, and says how many. */
QR_OUTLINE size_t qr_short_take(struct qr_pool *pool, struct qr_class *cls, struct qr_entry *to,
                                size_t want, uint8_t owner) {
  size_t count = 0, pages = cls->stride / QR_PAGE;
  qr_lock_pool(pool);
  for (unsigned searches = QR_MOST_SEARCHES; searches && count < want; searches--) {
    struct qr_place place = qr_pool_find(pool, pages, (size_t)1 << cls->align_shift, QR_NO_LIMIT);
    if (!place.span) break;
    if (pages == 1) {
      count += qr_take_leaf(pool, place.span, place.unit, to + count, want - count, owner);
      continue;
    }
    to[count].block = qr_address_of(place.unit);
    to[count++].mark = &qr_descriptor(place.span, place.unit)->mark;
    qr_pool_flip(pool, place.span, place.unit, pages, true);
    qr_run_record(place.span, place.unit, 0, pages, QR_KIND_SHORT);
  }
  qr_class_count(cls, count * pages, count);
  qr_unlock_pool(pool);
  return count;
}

/* Gives back blocks from the end of an array, at least one, and says how many are left. */
QR_OUTLINE size_t qr_short_give(struct qr_pool *pool, struct qr_class *cls,
                                const struct qr_entry *from, size_t count) {
  size_t left = count, pages = cls->stride / QR_PAGE;
  struct qr_span *span = NULL;
  qr_lock_pool(pool);
  for (size_t work = 0; left && work < QR_MOST_RETURNS; work += qr_min(pages, 2)) {
    uintptr_t first = qr_page_of(from[left - 1].block), page;
    if (!span || first - span->first >= span->count) span = qr_span_of(pool, qr_address_of(first));
    if (pages > 1) {
      qr_pool_give_run(pool, span, first, pages);
      left--;
      continue;
    }
    uintptr_t low = qr_max(first - first % QR_WORD_BITS, span->first);
    size_t width = qr_min((first | (QR_WORD_BITS - 1)) + 1, span->first + span->count) - low;
    qr_word bits = 0;
    for (; left && (page = qr_page_of(from[left - 1].block)) - low < width; left--)
      bits |= qr_bit(page);
    qr_pool_flip_leaf(pool, span, qr_leaf_of(&span->tree, first), bits, false);
  }
  qr_class_count(cls, (left - count) * pages, left - count);
  qr_unlock_pool(pool);
  return left;
}

#endif
