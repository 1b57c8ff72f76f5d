/* The page pool: all of a heap's memory, under one lock. */
#ifndef QR_POOL_H
#define QR_POOL_H

#include "../base/gate.h"
#include "index.h"
#include "run.h"
#include "shadow.h"

struct qr_pool {
  /* Written under the lock and seldom, and read by anyone. */
  struct qr_zones *index;
  qr_word version;  /* odd while a region is being inserted */
  qr_word largest;  /* the most pages that a region or piece has had */
  qr_word headroom; /* pages that the host is expected to lend: none since it last refused */

  /* Fixed. */
  size_t tag_size, cpus;

  _Alignas(QR_LINE) struct qr_lock lock;

  /* Written under the lock, and read by anyone. */
  qr_word free_pages, least_free, pages, peak_held;

  /* Under the lock. */
  struct qr_spans regions, pieces;
  /* Three sets of arenas. The reserve is for records that cannot be taken back, so it never was in
   * the pool. The ledger is borrowed from the host, for the records of pieces. The loans are pages
   * of the pool, and each goes back with its last record. */
  struct qr_spans reserve, ledger, loans;
  /* Pieces that the ledger had no room for, as arenas that are never used. */
  struct qr_spans stranded;
  /* Single pages come and go too often to climb a tree each time. So some neighbouring leaves of
   * one span may be ahead of their summaries, until qr_pool_settle; and unless top.span is NULL, no
   * page that a search would prefer is free above that leaf. */
  struct {
    struct qr_span *span;
    size_t first, last;
  } stale;
  struct {
    struct qr_span *span;
    size_t leaf;
  } top;

  uint64_t bytes;       /* of all regions and pieces, as given */
  size_t reserved;      /* bytes set aside for the reserve */
  uintptr_t newest_end; /* the page after the last piece that was added */
  unsigned region_count;

  QR_IF_CHECKED(struct qr_gate gate; struct qr_shadow shadow;)
};

QR_INLINE void qr_lock_pool(struct qr_pool *pool) {
  qr_assert_order(&pool->gate, &pool->lock, QR_POOL_LOCK);
  qr_lock(&pool->lock, QR_POOL_LOCK);
}
QR_INLINE void qr_unlock_pool(struct qr_pool *pool) { qr_unlock(&pool->lock, QR_POOL_LOCK); }

/* The same, for a caller who has not masked interrupts, and may come back for more. */
QR_COLD uintptr_t qr_pool_begin(struct qr_pool *pool) {
  qr_give_way(&pool->lock.wanted);
  uintptr_t irq = qr_gate_close(&pool->gate);
  qr_lock_pool(pool);
  return irq;
}

QR_COLD void qr_pool_end(struct qr_pool *pool, uintptr_t irq) {
  qr_unlock_pool(pool);
  qr_gate_open(&pool->gate, irq);
}

/* The region or piece that holds an address, or NULL. It takes no lock. A hit is always right; a
 * miss counts only if the regions stood still meanwhile. */
QR_OUTLINE struct qr_span *qr_span_of(struct qr_pool *pool, uintptr_t address) {
  struct qr_span *span = qr_index_find(&pool->index, qr_page_of(address));
  for (; !span; qr_relax()) {
    qr_word version = qr_load(&pool->version, QR_ACQUIRE);
    span = qr_span_from(&pool->regions, address);
    if (span && span->first_byte <= address) break;
    if (version % 2 == 0 && version == qr_load(&pool->version, QR_RELAXED)) return NULL;
    span = NULL;
  }
  return span;
}

/* How many pages could be had, as far as is known. It takes no lock. */
QR_INLINE size_t qr_pool_supply(struct qr_pool *pool) {
  return qr_load(&pool->free_pages, QR_RELAXED) + qr_load(&pool->headroom, QR_RELAXED);
}

/* The rest needs the lock. */

QR_INLINE struct qr_spans *qr_set_of(struct qr_pool *pool, const struct qr_span *span) {
  return span->borrowed ? &pool->pieces : &pool->regions;
}

QR_INLINE void qr_pool_recount(struct qr_pool *pool) {
  qr_word free_pages = pool->regions.free_units + pool->pieces.free_units;
  qr_store(&pool->free_pages, free_pages, QR_RELAXED);
  if (free_pages < pool->least_free) qr_store(&pool->least_free, free_pages, QR_RELAXED);
  if (pool->pages - free_pages > pool->peak_held)
    qr_store(&pool->peak_held, pool->pages - free_pages, QR_RELAXED);
}

enum { QR_MOST_STALE = 8 };

QR_OUTLINE void qr_pool_settle(struct qr_pool *pool) {
  struct qr_span *span = pool->stale.span;
  pool->stale.span = NULL;
  if (span) qr_span_refresh(span, pool->stale.first, pool->stale.last, true);
}

/* Before pages become free, up to some leaf. */
QR_INLINE void qr_raise_top(struct qr_pool *pool, struct qr_span *span, size_t leaf) {
  if (!pool->free_pages || (span == pool->top.span && leaf > pool->top.leaf))
    pool->top.span = span, pool->top.leaf = leaf;
  else if (span != pool->top.span)
    pool->top.span = NULL;
}

/* The reserve should have 16 KB for each CPU and a 512th of the memory, up to 256 KB a CPU. */
static inline size_t qr_reserve_aim(size_t pages, size_t cpus) {
  size_t each = qr_min((16 << 10) + pages / cpus * (QR_PAGE / 512), 256 << 10);
  return qr_min(cpus, QR_MAX_UNITS / each) * each;
}

/* Starts handing out an inserted region or piece. */
QR_COLD void qr_pool_open(struct qr_pool *pool, struct qr_span *span, size_t pages) {
  qr_span_open(qr_set_of(pool, span), span, pages);
  qr_raise_top(pool, span, span->tree.last_leaf);
  qr_store(&pool->largest, qr_max(pool->largest, pages), QR_RELAXED);
  qr_add(&pool->pages, pages);
  pool->bytes += span->last_byte - span->first_byte + 1;
  qr_pool_recount(pool);
}

QR_INLINE size_t qr_pool_longest(struct qr_pool *pool) {
  qr_pool_settle(pool);
  return qr_max(pool->regions.root->longest, pool->pieces.root ? pool->pieces.root->longest : 0);
}

/* The highest fit, so that low memory lasts for those who need it. Regions come first, so that
 * pieces fall idle and can go back. */
QR_INLINE struct qr_place qr_pool_find(struct qr_pool *pool, size_t pages, size_t align,
                                       uintptr_t limit) {
  struct qr_spans *set = &pool->regions;
  qr_pool_settle(pool);
  uintptr_t page = qr_spans_find(set, pages, align, limit);
  /* Older pieces may use up the search's gambles before it reaches the one borrowed for it. */
  QR_PLAIN_LOOP
  for (unsigned tries = align > 1 ? 2 : 1; !page && tries--;
       limit = qr_min(limit, pool->newest_end))
    page = qr_spans_find(set = &pool->pieces, pages, align, limit);
  return (struct qr_place){page ? qr_span_holding(set, qr_address_of(page)) : NULL, page};
}

/* Takes a run of free pages, or gives one back. */
QR_OUTLINE void qr_pool_flip(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                             size_t pages, bool take) {
  qr_assert(qr_is_held(&pool->lock));
  qr_span_account(qr_set_of(pool, span), span, page, pages, take);
  if (!take) qr_raise_top(pool, span, qr_leaf_of(&span->tree, page + pages - 1));
  qr_pool_recount(pool);
  qr_span_toggle(span, page, pages, true);
}

/* The same for some of the pages that share a leaf of the tree. */
QR_OUTLINE void qr_pool_flip_leaf(struct qr_pool *pool, struct qr_span *span, size_t leaf,
                                  qr_word bits, size_t count, bool take) {
  qr_word *word = qr_leaf(&span->tree, leaf);
  qr_assert(qr_is_held(&pool->lock) && (*word & bits) == (take ? bits : 0) &&
            count == qr_count_bits(bits));
  *word ^= bits;
  if (!take) qr_raise_top(pool, span, leaf);
  qr_add(&qr_set_of(pool, span)->free_units, take ? -count : count);
  qr_pool_recount(pool);
  struct qr_span *stale = pool->stale.span;
  size_t first = pool->stale.first, last = pool->stale.last;
  bool joins = span == stale && qr_max(last, leaf) - qr_min(first, leaf) < QR_MOST_STALE;
  pool->stale.span = span;
  pool->stale.first = joins ? qr_min(first, leaf) : leaf;
  pool->stale.last = joins ? qr_max(last, leaf) : leaf;
  if (stale && !joins) qr_span_refresh(stale, first, last, true);
}

/* Makes top the leaf with the highest free page. False if there is none. */
QR_INLINE bool qr_pool_find_top(struct qr_pool *pool) {
  QR_PLAIN_LOOP
  for (unsigned steps = 0; pool->top.span && steps < QR_MOST_STALE; steps++, pool->top.leaf--) {
    if (*qr_leaf(&pool->top.span->tree, pool->top.leaf)) return true;
    if (pool->top.leaf == pool->top.span->tree.first_leaf) break;
  }
  struct qr_place place;
  place.span = NULL, place.unit = 0;
  if (pool->free_pages) place = qr_pool_find(pool, 1, 1, QR_NO_LIMIT);
  if ((pool->top.span = place.span)) pool->top.leaf = qr_leaf_of(&place.span->tree, place.unit);
  return place.span;
}

/* Takes pages, and records them as a run of some kind. */
QR_INLINE struct qr_place qr_pool_take_run(struct qr_pool *pool, size_t pages, size_t align,
                                           uintptr_t limit, uint32_t kind) {
  struct qr_place place = qr_pool_find(pool, pages, align, limit);
  if (place.span) qr_pool_flip(pool, place.span, place.unit, pages, true);
  if (place.span) qr_run_record(place.span, place.unit, 0, pages, kind);
  return place;
}

QR_INLINE void qr_pool_give_run(struct qr_pool *pool, struct qr_span *span, uintptr_t page,
                                size_t pages) {
  qr_run_record(span, page, pages, 0, 0);
  qr_pool_flip(pool, span, page, pages, false);
}

#endif
