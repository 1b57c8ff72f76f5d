/* The classes that have no slabs: pages, and short runs of them. They leave the pool in batches and
 * go back in batches, so that they coalesce there.
 *
 * Each call moves at least one block if it can, and stops when its effort is spent. */
#ifndef QR_RUNS_H
#define QR_RUNS_H

#include "class.h"

/* Takes up to most of the highest pages of the pool's top leaf, and says how many. */
static size_t qr_take_from_top(struct qr_pool *pool, struct qr_entry *to, size_t most) {
  struct qr_span *span = pool->top.span;
  qr_word *leaf = qr_leaf(&span->tree, pool->top.leaf);
  uintptr_t base = qr_first_unit(&span->tree, 0, pool->top.leaf);
  qr_word bits = *leaf;
  size_t count = 0;
  /* One run of free pages at a time, since most are long. */
  while (bits && count < most) {
    unsigned stop = qr_highest_bit(bits) + 1;
    qr_word taken_below = ~bits & qr_bit_range(0, stop);
    unsigned start = taken_below ? qr_highest_bit(taken_below) + 1 : 0;
    size_t length = qr_min(stop - start, most - count);
    uintptr_t page = base + stop - length;
    struct qr_descriptor *descriptor = qr_descriptor_in(span, page);
    for (size_t i = 0; i < length; i++) {
      to[count + i].block = qr_address_of(page + i);
      to[count + i].mark = &descriptor[i].mark;
    }
    count += length;
    bits &= ~qr_bit_range(stop - length, length);
  }
  *leaf = bits;
  qr_count_taken(pool, span, count);
  return count;
}

QR_OUTLINE size_t qr_take_pages(struct qr_pool *pool, const struct qr_want *want,
                                struct qr_entry *to, size_t most) {
  int effort = QR_EFFORT;
  most = qr_min(most, qr_min(qr_pool_can_spare(pool, want), qr_pages_for_small_blocks(pool)));
  size_t count = 0;
  while (count < most && effort > 0) {
    effort -= qr_pool_find_top(pool);
    count += qr_take_from_top(pool, to + count, most - count);
    effort -= 1 + qr_pool_lag(pool, pool->top.span, pool->top.leaf);
  }
  return count;
}

QR_OUTLINE size_t qr_take_short_runs(struct qr_pool *pool, const struct qr_class *cls,
                                     const struct qr_want *want, struct qr_entry *to, size_t most) {
  int effort = QR_EFFORT;
  /* These runs will serve any request of the class, so they have the class's alignment. */
  struct qr_want run;
  qr_want_init(&run, want->must_leave);
  run.align = (size_t)1 << cls->align_shift;
  run.low_water = want->low_water;
  size_t count = 0;
  for (; count < most && effort > 0; count++) {
    effort -= qr_search_effort(pool);
    struct qr_place place = qr_pool_take_run(pool, &run, cls->stride / QR_PAGE, QR_KIND_SHORT);
    if (!place.span) break;
    to[count].block = qr_address_of(place.unit);
    to[count].mark = &qr_descriptor_in(place.span, place.unit)->mark;
  }
  return count;
}

/* Takes up to most blocks of a class from the pool, and says how many. */
static size_t qr_fetch_runs(struct qr_pool *pool, struct qr_class *cls, const struct qr_want *want,
                            struct qr_entry *to, size_t most) {
  size_t pages = cls->stride / QR_PAGE;
  qr_lock_pool(pool);
  size_t count = pages == 1 ? qr_take_pages(pool, want, to, most)
                            : qr_take_short_runs(pool, cls, want, to, most);
  qr_class_gains(cls, count * pages, count);
  qr_unlock_pool(pool);
  return count;
}

/* The next two give back blocks from the end of an array, and say how many are left. */

/* As far as they are in one span. */
static size_t qr_give_pages(struct qr_pool *pool, struct qr_span *span, const struct qr_entry *from,
                            size_t left, int *effort) {
  qr_assert(span->kind != QR_LARGE_PIECE);
  do {
    /* Pages that were freed one after the other often share a leaf. */
    uintptr_t first = qr_page_of(from[left - 1].block);
    uintptr_t low = qr_max(qr_round_down(first, QR_WORD_BITS), span->first);
    size_t width = qr_min(qr_next_word(first), span->first + span->count) - low;
    size_t before = left;
    qr_word bits = 0;
    for (; left && qr_page_of(from[left - 1].block) - low < width; left--)
      bits |= qr_bit(qr_page_of(from[left - 1].block));

    size_t leaf = qr_leaf_of(&span->tree, first);
    qr_assert(!(*qr_leaf(&span->tree, leaf) & bits));
    qr_raise_top(pool, span, leaf);
    qr_count_given(pool, span, before - left);
    *qr_leaf(&span->tree, leaf) |= bits;
    *effort -= 1 + qr_pool_lag(pool, span, leaf);
  } while (left && *effort > 0 && qr_hands_out(span, qr_page_of(from[left - 1].block)));
  return left;
}

QR_OUTLINE size_t qr_return_runs(struct qr_pool *pool, struct qr_class *cls,
                                 const struct qr_entry *from, size_t count, int *effort) {
  size_t pages = cls->stride / QR_PAGE;
  size_t left = count;
  qr_lock_pool(pool);
  do {
    struct qr_span *span = qr_span_at(pool, from[left - 1].block);
    if (pages == 1) {
      left = qr_give_pages(pool, span, from, left, effort);
    } else {
      left--;
      qr_pool_give_run(pool, span, qr_page_of(from[left].block), pages);
      *effort -= QR_TREE_EFFORT;
    }
  } while (left && *effort > 0);
  qr_class_loses(cls, (count - left) * pages, count - left);
  qr_unlock_pool(pool);
  return left;
}

#endif
