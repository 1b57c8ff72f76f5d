/* The classes that have no slabs: pages, and short runs of them. They leave the pool in batches and
 * go back in batches, so that they coalesce there. Each visit's work in the tree is bounded. */
#ifndef QR_SHORT_H
#define QR_SHORT_H

#include "class.h"

enum { QR_MOST_SEARCHES = 8, QR_MOST_RETURNS = 24 };

/* Takes up to want of the highest pages that share a leaf with a free one, and says how many. */
QR_INLINE size_t qr_take_leaf(struct qr_pool *pool, struct qr_place place, struct qr_entry *to,
                              size_t want, uint8_t owner) {
  size_t leaf = qr_leaf_of(&place.span->tree, place.unit);
  qr_word bits = *qr_leaf(&place.span->tree, leaf);
  size_t count = qr_count_bits(bits);
  for (; count > want; count--) bits &= bits - 1;
  qr_pool_flip_leaf(pool, place.span, leaf, bits, true);
  for (unsigned start; bits;) {
    size_t length = qr_take_bit_run(&bits, &start) - start;
    uintptr_t number = place.unit - place.unit % QR_WORD_BITS + start;
    for (struct qr_page *page = qr_descriptor(place.span, number); length--; page++, to++) {
      qr_store(&page->owner, owner, QR_RELAXED);
      to->block = qr_address_of(number++), to->mark = &page->mark;
    }
  }
  return count;
}

/* Takes up to want blocks, and says how many. */
QR_OUTLINE size_t qr_short_take(struct qr_pool *pool, struct qr_class *cls, struct qr_entry *to,
                                size_t want, uint8_t owner) {
  size_t count = 0, pages = cls->stride / QR_PAGE;
  struct qr_want run;
  qr_want_init(&run, pages, (size_t)1 << cls->align_shift);
  qr_lock_pool(pool);
  for (unsigned searches = QR_MOST_SEARCHES; searches && count < want; searches--) {
    struct qr_place place =
        pages == 1 ? qr_pool_find(pool, &run) : qr_pool_take_run(pool, &run, QR_KIND_SHORT);
    if (!place.span) break;
    if (pages == 1) {
      count += qr_take_leaf(pool, place, to + count, want - count, owner);
    } else {
      to[count].block = qr_address_of(place.unit);
      to[count++].mark = &qr_descriptor(place.span, place.unit)->mark;
    }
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
