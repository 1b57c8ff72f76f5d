/* The page pool: all of a heap's memory, under one lock. This file has its state, and the way from
 * an address to a descriptor. pages.h takes pages and gives them back. */
#ifndef QR_POOL_H
#define QR_POOL_H

#include "../base/gate.h"
#include "index.h"
#include "shadow.h"

/* A leaf of a span's tree; none if the span is NULL. */
struct qr_leaf_place {
  struct qr_span *span;
  size_t leaf;
};

_Static_assert(QR_MOST_LAGGING <= 32, "lagging_slots has a bit for each");

struct qr_pool {
  /* Written under the lock and seldom, and read by anyone. */
  struct qr_descriptor *main_descriptors; /* of the largest region, which needs no index */
  qr_word longest_span;                   /* the most pages that a region or piece has had */
  qr_word lowest_page;                    /* that any has had */
  qr_word room_bytes;                     /* of all the arenas for magazines */
  qr_word all_quota;                      /* what those can hold, their own headers aside */
  qr_word borrowings;                     /* how many pieces it has opened */
  bool host_lends; /* it has get_pages, which did not refuse the last full piece */

  /* Fixed. */
  bool wipes;
  unsigned cpus;
  size_t tag_size;
  size_t reserve;    /* in pages */
  size_t least_main; /* the size from which a region can be the main one */

  struct qr_directory index;
  _Alignas(QR_LINE) char no_main_region[sizeof(struct qr_span)]; /* zeroes: it has no page */

  _Alignas(QR_LINE) struct qr_lock lock;

  /* Written under the lock, and read by anyone. */
  qr_word free_pages, least_free;
  qr_word pages, peak_taken;
  qr_word lent_pages;        /* in pieces that are not large */
  qr_word piece_count;       /* large ones too */
  uint32_t repayments;       /* how often put_pages has returned */
  qr_word common_quota_used; /* see cpu/room.h */

  /* Under the lock. */
  struct qr_set sets[QR_SPAN_KINDS];
  struct qr_leaf_place top, lagging[QR_MOST_LAGGING]; /* see pages.h */
  qr_word lagging_slots;                              /* a bit for each that is in use */
  uint64_t bytes;                                     /* of all that the host gave or lent */
  unsigned region_count;
  bool is_exchanging;        /* see api/repay.h */
  bool is_adding_room_arena; /* see piece.h */
  bool main_is_changing;     /* see region.h */

  QR_IF_CHECKED(struct qr_gate gate; struct qr_shadow shadow;)
};

/* For a caller who has masked interrupts. */
static void qr_lock_pool(struct qr_pool *pool) {
  qr_assert_lock_order(&pool->gate, &pool->lock, QR_POOL_LOCK);
  qr_lock(&pool->lock, QR_POOL_LOCK);
}

static void qr_unlock_pool(struct qr_pool *pool) { qr_unlock(&pool->lock, QR_POOL_LOCK); }

/* Masks interrupts and takes the lock, for a caller who may come back for another slice. */
QR_COLD uintptr_t qr_pool_begin(struct qr_pool *pool) {
  qr_give_way(&pool->lock.wanted);
  uintptr_t irq = qr_gate_lock(&pool->gate);
  qr_lock_pool(pool);
  return irq;
}

QR_COLD void qr_pool_end(struct qr_pool *pool, uintptr_t irq) {
  qr_unlock_pool(pool);
  qr_gate_unlock(&pool->gate, irq);
}

/* ---- With no lock ---- */

/* Finds the descriptor of the page at an address. False if the heap never hands that page out. */
QR_INLINE bool qr_find_descriptor(struct qr_pool *pool, uintptr_t address,
                                  struct qr_descriptor **descriptor) {
  struct qr_descriptor *main_descriptors = qr_load(&pool->main_descriptors, QR_ACQUIRE);
  const struct qr_span *region = qr_span_before(main_descriptors);
  size_t position = qr_page_of(address) - region->first;
  if (qr_likely(position < region->count)) {
    *descriptor = main_descriptors + position;
    return true;
  }
  *descriptor = qr_index_find(&pool->index, qr_page_of(address));
  return *descriptor != NULL;
}

/* The descriptor of the page at an address, or NULL. */
QR_OUTLINE struct qr_descriptor *qr_descriptor_at(struct qr_pool *pool, uintptr_t address) {
  struct qr_descriptor *descriptor;
  qr_find_descriptor(pool, address, &descriptor);
  return descriptor;
}

static struct qr_span *qr_no_main_region(struct qr_pool *pool) {
  return (struct qr_span *)(void *)pool->no_main_region;
}

static struct qr_span *qr_main_region(const struct qr_pool *pool) {
  return qr_span_before(qr_load(&pool->main_descriptors, QR_ACQUIRE));
}

/* The region or piece that hands out the page at an address, or NULL. */
QR_OUTLINE struct qr_span *qr_span_at(struct qr_pool *pool, uintptr_t address) {
  struct qr_span *region = qr_main_region(pool);
  if (qr_hands_out(region, qr_page_of(address))) return region;
  const struct qr_descriptor *descriptor = qr_index_find(&pool->index, qr_page_of(address));
  return descriptor ? qr_span_of_descriptor(descriptor) : NULL;
}

/* How many free pages could serve a small request: a large piece's cannot. */
static size_t qr_pages_for_small_blocks(struct qr_pool *pool) {
  return qr_load(&pool->sets[QR_REGION].free_units, QR_RELAXED) +
         qr_load(&pool->sets[QR_PIECE].free_units, QR_RELAXED);
}

/* The pages that magazines and slabs are sized by: those that are free. A heap that borrows has few
 * of those, but can have more, so while its host lends it counts a part of what it has borrowed. */
static size_t qr_pool_supply(struct qr_pool *pool) {
  if (!qr_load(&pool->host_lends, QR_RELAXED))
    return qr_sub_or_zero(qr_pages_for_small_blocks(pool), pool->reserve);
  return qr_load(&pool->sets[QR_REGION].free_units, QR_RELAXED) +
         qr_load(&pool->lent_pages, QR_RELAXED) / QR_LENT_DIVISOR;
}

/* Whether over half of the reserve is gone. */
static bool qr_pool_is_starved(struct qr_pool *pool) {
  return pool->reserve && 2 * qr_load(&pool->free_pages, QR_RELAXED) < pool->reserve;
}

/* The bytes that a heap of so many pages should have for its magazines: a fixed part of each CPU's
 * pages, within bounds. */
QR_COLD size_t qr_room_bytes_aim(size_t cpus, size_t pages) {
  enum { BYTES_FOR_A_PAGE = QR_PAGE / QR_ROOM_DIVISOR };
  size_t counted = qr_min(pages / cpus, QR_MOST_QUOTA / BYTES_FOR_A_PAGE);
  size_t each = qr_max(counted * BYTES_FOR_A_PAGE, QR_LEAST_QUOTA);
  return qr_min(cpus, QR_MOST_UNITS / each) * each; /* which cannot wrap, even in 32 bits */
}

/* ---- Under the pool's lock ---- */

/* Whether a span of one of the first so many kinds has a byte from first to last. */
QR_COLD bool qr_pool_overlaps(const struct qr_pool *pool, unsigned kinds, uintptr_t first,
                              uintptr_t last) {
  for (unsigned kind = 0; kind < kinds; kind++)
    if (qr_treap_within(&pool->sets[kind].treap, first, last)) return true;
  return false;
}

/* Why an address that has no descriptor is no block: a region's bookkeeping is still the heap's. */
static enum quarry_status qr_fault_outside_pages(const struct qr_pool *pool, uintptr_t address) {
  return qr_set_holding(&pool->sets[QR_REGION], address) ? QUARRY_NOT_LIVE : QUARRY_FOREIGN;
}

/* Enters a formatted span in the index. It takes the lock itself, for one table at a time. */
QR_COLD void qr_pool_publish(struct qr_pool *pool, struct qr_span *span,
                             struct qr_spare_tables *spares) {
  for (uintptr_t page = span->first; qr_hands_out(span, page); page = qr_end_of_table(span, page)) {
    uintptr_t irq = qr_pool_begin(pool);
    qr_index_enter(&pool->index, span, page, spares);
    qr_pool_end(pool, irq);
  }
}

#endif
