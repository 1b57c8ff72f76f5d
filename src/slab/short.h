/* The classes that have no slabs: pages, and short runs of them. They leave the pool in batches and
 * go back in batches, so that they coalesce there. Each visit's work in the tree is bounded. */
#ifndef QR_SHORT_H
#define QR_SHORT_H

#include "class.h"

enum { QR_MOST_SEARCHES = 8, QR_MOST_LEAVES = 20, QR_MOST_RUNS = 10 };

/* Takes up to want of the pages of the pool's top leaf, and says how many. */
QR_OUTLINE size_t qr_take_leaf(struct qr_pool *pool, struct qr_entry *to, size_t want,
                               uint8_t owner) {
  struct qr_span *span = pool->top.span;
  uintptr_t base = qr_node_unit(&span->tree, 0, pool->top.leaf);
  qr_word bits = *qr_leaf(&span->tree, pool->top.leaf), taken = 0;
  size_t left = want;
  while (bits && left) {
    unsigned stop = qr_highest_bit(bits) + 1;
    qr_word gaps = ~bits & qr_bit_range(0, stop);
    size_t length = qr_min(stop - (gaps ? qr_highest_bit(gaps) + 1 : 0), left);
    uintptr_t block = qr_address_of(base + stop - length);
    taken |= qr_bit_range(stop - length, length), bits &= ~taken, left -= length;
    QR_PLAIN_LOOP
    for (struct qr_page *page = qr_descriptor(span, qr_page_of(block)); length--;
         page++, to++, block += QR_PAGE) {
      qr_store(&page->owner, owner, QR_RELAXED);
      to->block = block, to->mark = &page->mark;
    }
  }
  qr_pool_flip_leaf(pool, span, pool->top.leaf, taken, want - left, true);
  return want - left;
}

/* Takes up to want blocks, and says how many. */
QR_OUTLINE size_t qr_short_take(struct qr_pool *pool, struct qr_class *cls, struct qr_entry *to,
                                size_t want, uint8_t owner) {
  size_t count = 0, pages = cls->stride / QR_PAGE;
  qr_lock_pool(pool);
  for (unsigned searches = QR_MOST_SEARCHES; searches && count < want; searches--) {
    if (pages == 1) {
      if (!qr_pool_find_top(pool)) break;
      count += qr_take_leaf(pool, to + count, want - count, owner);
      continue;
    }
    struct qr_place place =
        qr_pool_take_run(pool, pages, (size_t)1 << cls->align_shift, QR_NO_LIMIT, QR_KIND_SHORT);
    if (!place.span) break;
    to[count].block = qr_address_of(place.unit);
    to[count++].mark = &qr_descriptor(place.span, place.unit)->mark;
  }
  qr_class_count(cls, count * pages, count);
  qr_unlock_pool(pool);
  return count;
}

/* Each of these two gives back blocks from the end of an array, at least one, and says how many are
 * left. */

QR_OUTLINE size_t qr_pages_give(struct qr_pool *pool, struct qr_class *cls,
                                const struct qr_entry *from, size_t count) {
  size_t left = count;
  struct qr_span *span = NULL;
  qr_lock_pool(pool);
  for (unsigned leaves = 0; left && leaves < QR_MOST_LEAVES; leaves++) {
    uintptr_t first = qr_page_of(from[left - 1].block), page;
    if (!span || first - span->first >= span->count) span = qr_span_of(pool, qr_address_of(first));
    uintptr_t low = qr_max(first - first % QR_WORD_BITS, span->first);
    size_t width = qr_min((first | (QR_WORD_BITS - 1)) + 1, span->first + span->count) - low;
    qr_word bits = 0;
    size_t before = left;
    for (; left && (page = qr_page_of(from[left - 1].block)) - low < width; left--)
      bits |= qr_bit(page);
    qr_pool_flip_leaf(pool, span, qr_leaf_of(&span->tree, first), bits, before - left, false);
  }
  qr_class_count(cls, left - count, left - count);
  qr_unlock_pool(pool);
  return left;
}

QR_COLD size_t qr_runs_give(struct qr_pool *pool, struct qr_class *cls, const struct qr_entry *from,
                            size_t count) {
  size_t left = count - qr_min(count, QR_MOST_RUNS), pages = cls->stride / QR_PAGE;
  qr_lock_pool(pool);
  qr_class_count(cls, (left - count) * pages, left - count);
  while (count-- > left)
    qr_pool_give_run(pool, qr_span_of(pool, from[count].block), qr_page_of(from[count].block),
                     pages);
  qr_unlock_pool(pool);
  return left;
}

#endif
