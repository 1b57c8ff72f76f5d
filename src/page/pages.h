/* Taking pages from the pool, and giving them back. Everything here needs the pool's lock.
 *
 * The highest fit is taken, so that low memory lasts for those who need it. Regions come before
 * pieces, so that pieces fall idle and can go back.
 *
 * Pages come and go too often to climb a tree each time. So a change to a leaf, which is a word of
 * the bitmap, is not passed up at once. The leaf is listed as lagging, and the next search brings
 * its summaries up to date first.
 *
 * Single pages seldom need a search at all. The pool's top leaf is a hint: no leaf that a search
 * would prefer to it has a free page. */
#ifndef QR_PAGES_H
#define QR_PAGES_H

#include "pool.h"
#include "run.h"
#include "search.h"

/* A run that somebody wants, and on what terms. */
struct qr_want {
  size_t pages;
  size_t align;          /* in pages */
  uintptr_t limit;       /* the run ends at or before this page */
  size_t block_pages;    /* of the block that it is for; a large piece may have twice as many */
  size_t must_leave;     /* free pages that it may not take: the reserve, unless it is urgent */
  size_t low_water;      /* it gets nothing while fewer pages are free; 0 once on_low has run */
  struct qr_span *piece; /* that was borrowed for it, or NULL */
};

/* ---- Lagging summaries, and the top ---- */

static size_t qr_lagging_slot(const struct qr_span *span, size_t leaf) {
  return ((uintptr_t)span / QR_LINE + leaf) % QR_MOST_LAGGING;
}

static bool qr_is_lagging(const struct qr_pool *pool, const struct qr_span *span, size_t leaf) {
  const struct qr_leaf_place *lagging = &pool->lagging[qr_lagging_slot(span, leaf)];
  return lagging->span == span && lagging->leaf == leaf;
}

/* Takes a leaf off the list of those that lag. False if it is not on it. */
static bool qr_stop_lagging(struct qr_pool *pool, const struct qr_span *span, size_t leaf) {
  if (!qr_is_lagging(pool, span, leaf)) return false;
  size_t slot = qr_lagging_slot(span, leaf);
  pool->lagging[slot].span = NULL;
  pool->lagging_slots &= ~qr_bit(slot);
  return true;
}

/* Brings a lagging leaf's summaries up to date. Its neighbours have most of those in common with
 * it, so any that lag come along. */
static void qr_catch_up(struct qr_pool *pool, size_t slot) {
  qr_assert(pool->lagging_slots & qr_bit(slot));
  struct qr_span *span = pool->lagging[slot].span;
  size_t first = pool->lagging[slot].leaf;
  size_t stop = first;
  while (qr_stop_lagging(pool, span, stop)) stop++;
  while (qr_stop_lagging(pool, span, first - 1)) first--;
  qr_tree_refresh(&span->tree, first, stop - 1);
  qr_span_changed(span);
}

/* Brings every summary up to date. */
QR_OUTLINE void qr_pool_settle(struct qr_pool *pool) {
  qr_assert(qr_is_held(&pool->lock));
  while (pool->lagging_slots) qr_catch_up(pool, qr_lowest_bit(pool->lagging_slots));
}

/* What the next search will cost, with all that it has to bring up to date first. */
static int qr_search_effort(const struct qr_pool *pool) {
  return QR_TREE_EFFORT * (int)(1 + qr_count_bits(pool->lagging_slots));
}

/* Notes that a leaf has changed. Says what effort that took: another may have to make way. */
QR_OUTLINE int qr_pool_lag(struct qr_pool *pool, struct qr_span *span, size_t leaf) {
  if (qr_is_lagging(pool, span, leaf)) return 0;
  size_t slot = qr_lagging_slot(span, leaf);
  struct qr_leaf_place *lagging = &pool->lagging[slot];
  bool is_taken = lagging->span != NULL;
  if (is_taken) qr_catch_up(pool, slot);
  lagging->span = span;
  lagging->leaf = leaf;
  pool->lagging_slots |= qr_bit(slot);
  return is_taken ? QR_TREE_EFFORT : 0;
}

/* Notes that what a span offers may have changed. A new piece is often used up before any search,
 * and then its treap never has to hear of it. */
static void qr_pool_lag_offer(struct qr_pool *pool, struct qr_span *span) {
  qr_pool_lag(pool, span, span->tree.last_leaf);
}

/* Whether a search would come to a leaf before the top, which is known. */
static bool qr_is_above_top(const struct qr_pool *pool, const struct qr_span *span, size_t leaf) {
  const struct qr_span *top = pool->top.span;
  if (span == top) return leaf > pool->top.leaf;
  if (span->kind != top->kind) return span->kind < top->kind;
  return span->first > top->first;
}

/* Before pages of a leaf become free. */
static void qr_raise_top(struct qr_pool *pool, struct qr_span *span, size_t leaf) {
  if (span->kind == QR_LARGE_PIECE) return;
  /* With no hint, this leaf is known to be the best only if nothing else is free. */
  bool is_top =
      pool->top.span ? qr_is_above_top(pool, span, leaf) : !qr_pages_for_small_blocks(pool);
  if (!is_top) return;
  pool->top.span = span;
  pool->top.leaf = leaf;
}

/* ---- Counting ---- */

static void qr_count_taken(struct qr_pool *pool, const struct qr_span *span, size_t pages) {
  qr_subtract(&pool->sets[span->kind].free_units, pages);
  qr_subtract(&pool->free_pages, pages);
  size_t taken = pool->pages - pool->free_pages;
  if (pool->free_pages < pool->least_free)
    qr_store(&pool->least_free, pool->free_pages, QR_RELAXED);
  if (taken > pool->peak_taken) qr_store(&pool->peak_taken, taken, QR_RELAXED);
}

static void qr_count_given(struct qr_pool *pool, const struct qr_span *span, size_t pages) {
  qr_add(&pool->sets[span->kind].free_units, pages);
  qr_add(&pool->free_pages, pages);
}

/* How many of the free pages a request may have. */
static size_t qr_pool_can_spare(const struct qr_pool *pool, const struct qr_want *want) {
  return pool->free_pages < want->low_water ? 0
                                            : qr_sub_or_zero(pool->free_pages, want->must_leave);
}

/* ---- Runs ---- */

/* Only a change within one leaf is put off. A longer run pays for itself. */
static void qr_pool_toggle(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                           size_t pages) {
  qr_assert(qr_is_held(&pool->lock));
  if (page + pages > qr_next_word(page)) {
    qr_span_toggle(span, page, pages);
    return;
  }
  qr_tree_toggle(&span->tree, page, pages);
  qr_pool_lag(pool, span, qr_leaf_of(&span->tree, page));
}

/* Takes pages that are free. Their descriptors are left to the caller, as in the next function. */
QR_OUTLINE void qr_pool_take(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                             size_t pages) {
  qr_assert(qr_end_of_free(&span->tree, page, page + pages) == page + pages);
  qr_count_taken(pool, span, pages);
  qr_pool_toggle(pool, span, page, pages);
}

QR_OUTLINE void qr_pool_give(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                             size_t pages) {
  qr_assert(qr_none_is_free(&span->tree, page, page + pages));
  qr_raise_top(pool, span, qr_leaf_of(&span->tree, page + pages - 1));
  qr_count_given(pool, span, pages);
  qr_pool_toggle(pool, span, page, pages);
}

/* For qr_pool_find, once no summary lags. */
QR_OUTLINE struct qr_place qr_pool_search(const struct qr_pool *pool, const struct qr_want *want,
                                          size_t pages) {
  struct qr_place place;
  struct qr_search search;
  place.span = NULL;
  place.unit = 0;
  qr_assert(!pool->lagging_slots);
  if (pages > qr_pool_can_spare(pool, want)) return place;
  for (unsigned kind = 0; kind < QR_PAGE_SPAN_KINDS; kind++) {
    qr_search_init(&search, pages, want->align, want->limit);
    if (kind == QR_LARGE_PIECE) search.longest_span = QR_LARGE_PIECE_SLACK * want->block_pages;
    place = qr_set_find(&pool->sets[kind], &search);
    if (place.span) break;
  }
  /* A block has a large piece to itself. From the low end it can grow in place. */
  if (place.span && place.span->kind == QR_LARGE_PIECE)
    place.unit = qr_round_up(place.span->first, want->align);
  return place;
}

/* Where a search would put a run in the piece that was borrowed for it, if those pages are still
 * free; or 0. The bitmap tells, so no summary need be up to date. */
QR_COLD uintptr_t qr_fit_in_own_piece(const struct qr_want *want, size_t pages) {
  const struct qr_span *piece = want->piece;
  uintptr_t stop = qr_min(piece->first + piece->count, want->limit);
  if (piece->kind == QR_LARGE_PIECE) stop = qr_min(stop, piece->first + pages);
  uintptr_t page = qr_highest_fit(piece->first, stop, pages, want->align);
  return page && qr_end_of_free(&piece->tree, page, page + pages) == page + pages ? page : 0;
}

/* Where a run of some pages could be, on a want's terms. It takes nothing. */
QR_INLINE struct qr_place qr_pool_find(struct qr_pool *pool, const struct qr_want *want,
                                       size_t pages) {
  struct qr_place place;
  place.span = want->piece;
  place.unit = want->piece ? qr_fit_in_own_piece(want, pages) : 0;
  if (place.unit) return place;
  qr_pool_settle(pool);
  return qr_pool_search(pool, want, pages);
}

/* Finds and takes a run, and records it as being of some kind. */
QR_INLINE struct qr_place qr_pool_take_run(struct qr_pool *pool, const struct qr_want *want,
                                           size_t pages, uint32_t kind) {
  struct qr_place place = qr_pool_find(pool, want, pages);
  if (!place.span) return place;
  qr_pool_take(pool, place.span, place.unit, pages);
  qr_run_record(place.span, place.unit, 0, pages, kind);
  return place;
}

static void qr_pool_give_run(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                             size_t pages) {
  qr_run_erase(span, page, pages);
  qr_pool_give(pool, span, page, pages);
}

/* A want for any pages at all, with no large piece. */
static void qr_want_init(struct qr_want *want, size_t must_leave) {
  want->pages = 1;
  want->align = 1;
  want->limit = QR_NO_LIMIT;
  want->block_pages = 0;
  want->must_leave = must_leave;
  want->low_water = 0;
  want->piece = NULL;
}

/* ---- Single pages ---- */

/* Moves the top down to a leaf that has a free page. There must be one. Says what effort it took.
 */
static int qr_pool_find_top(struct qr_pool *pool) {
  qr_assert(qr_pages_for_small_blocks(pool));
  struct qr_leaf_place *top = &pool->top;
  /* A few steps along the bitmap cost less than a search. */
  if (top->span) {
    const struct qr_tree *tree = &top->span->tree;
    size_t lowest = qr_max(qr_sub_or_zero(top->leaf, QR_TREE_EFFORT), tree->first_leaf);
    while (top->leaf > lowest && !*qr_leaf(tree, top->leaf)) top->leaf--;
    if (*qr_leaf(tree, top->leaf)) return 0;
  }
  struct qr_want any;
  qr_want_init(&any, 0);
  int effort = qr_search_effort(pool);
  struct qr_place place = qr_pool_find(pool, &any, 1);
  qr_assert(place.span);
  top->span = place.span;
  top->leaf = qr_leaf_of(&place.span->tree, place.unit);
  return effort;
}

/* ---- Spans ---- */

/* Starts handing out an inserted region or piece. */
QR_COLD void qr_pool_add_span(struct qr_pool *pool, struct qr_span *span) {
  qr_raise_top(pool, span, span->tree.last_leaf);
  qr_span_open(&pool->sets[span->kind], span);
  qr_pool_lag_offer(pool, span);
  qr_store(&pool->longest_span, qr_max(pool->longest_span, span->count), QR_RELAXED);
  qr_store(&pool->lowest_page, qr_min(pool->lowest_page, span->first), QR_RELAXED);
  qr_add(&pool->pages, span->count);
  qr_add(&pool->free_pages, span->count);
  if (span->kind != QR_REGION) qr_add(&pool->piece_count, 1);
  if (span->kind == QR_PIECE) qr_add(&pool->lent_pages, span->count);
  pool->bytes += qr_span_size(span);
}

/* Undoes that, and takes it out of its set. The summaries must be up to date. */
QR_COLD void qr_pool_remove_span(struct qr_pool *pool, struct qr_span *piece) {
  qr_assert(!pool->lagging_slots && piece->node.is_idle);
  if (pool->top.span == piece) pool->top.span = NULL;
  qr_span_remove(&pool->sets[piece->kind], piece);
  qr_subtract(&pool->pages, piece->count);
  qr_subtract(&pool->free_pages, piece->count);
  qr_subtract(&pool->piece_count, 1);
  if (piece->kind == QR_PIECE) qr_subtract(&pool->lent_pages, piece->count);
  qr_store(&pool->least_free, qr_min(pool->least_free, pool->free_pages), QR_RELAXED);
  pool->bytes -= qr_span_size(piece);
}

#endif
