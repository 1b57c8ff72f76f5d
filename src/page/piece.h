/* Pieces: the memory that the host lends. Every page of a piece is handed out, so its span and its
 * part of the index are records of the ledger, which other pieces top up. These calls take the
 * pool's lock themselves, for one leaf of the index at a time. */
#ifndef QR_PIECE_H
#define QR_PIECE_H

#include "pool.h"

QR_INLINE uintptr_t qr_next_leaf(uintptr_t page) { return (page | (QR_NODE_SLOTS - 1)) + 1; }

/* The size of an arena that is sure to hold a piece's records. */
static inline size_t qr_piece_needs(const struct qr_pool *pool, uintptr_t first, size_t pages) {
  return qr_arena_size_for(qr_span_bytes(first, pages, pool->tag_size) +
                           qr_index_bytes(first, pages));
}

/* Gives up the records of a piece that is in no set. */
QR_COLD void qr_piece_forget(struct qr_pool *pool, struct qr_span *piece) {
  uintptr_t stop = piece->first + piece->count;
  size_t bytes = qr_span_bytes(piece->first, piece->count, pool->tag_size);
  for (uintptr_t page = piece->first; page < stop; page = qr_next_leaf(page)) {
    uintptr_t irq = qr_pool_begin(pool);
    qr_index_remove(&pool->index, &pool->ledger, &pool->regions, page, stop);
    if (qr_next_leaf(page) >= stop) qr_arena_give(&pool->ledger, piece, bytes);
    qr_pool_end(pool, irq);
  }
}

/* A span for a piece, or NULL for lack of room. */
QR_COLD struct qr_span *qr_piece_format(struct qr_pool *pool, uintptr_t first, size_t pages) {
  uintptr_t irq = qr_pool_begin(pool);
  struct qr_span *piece = qr_arena_take(&pool->ledger, qr_span_bytes(first, pages, pool->tag_size));
  qr_pool_end(pool, irq);
  if (!piece) return NULL;
  qr_zero(piece, sizeof *piece);
  piece->first = first, piece->count = pages, piece->borrowed = QR_BORROWED;
  piece->first_byte = qr_address_of(first), piece->last_byte = qr_address_of(first + pages) - 1;
  qr_span_format(piece, pages, pool->tag_size);
  return piece;
}

/* Enters a piece in the index. False for lack of room; it may then be
 * called again. */
QR_COLD bool qr_piece_publish(struct qr_pool *pool, struct qr_span *piece) {
  for (uintptr_t page = piece->first; page - piece->first < piece->count;
       page = qr_next_leaf(page)) {
    uintptr_t irq = qr_pool_begin(pool);
    bool indexed = qr_index_insert(&pool->index, &pool->ledger, page, piece);
    qr_pool_end(pool, irq);
    if (!indexed) return false;
  }
  return true;
}

QR_COLD void qr_piece_open(struct qr_pool *pool, struct qr_span *piece) {
  uintptr_t irq = qr_pool_begin(pool);
  qr_span_insert(&pool->pieces, piece);
  qr_pool_open(pool, piece, piece->count);
  pool->newest_end = piece->first + piece->count;
  qr_pool_end(pool, irq);
}

/* What the reserve would lack if the pool had some more pages. It lasts for good, and pins the
 * arena that it lies in, so it grows seldom and by much. */
QR_COLD size_t qr_reserve_lacks(struct qr_pool *pool, size_t more) {
  uintptr_t irq = qr_pool_begin(pool);
  size_t aim = qr_reserve_aim(pool->pages + more, pool->cpus), reserved = pool->reserved;
  qr_pool_end(pool, irq);
  return reserved < aim / 2 ? aim - reserved : 0;
}

/* Makes a piece an arena of a set, but for its last bytes, which may join the reserve. */
QR_COLD void qr_piece_add_arena(struct qr_pool *pool, struct qr_spans *set, uintptr_t base,
                                size_t size, size_t reserve) {
  qr_arena_format(base, size - reserve, reserve ? QR_KEPT : QR_BORROWED);
  if (reserve) qr_arena_format(base + size - reserve, reserve, QR_KEPT);
  uintptr_t irq = qr_pool_begin(pool);
  qr_arena_add(set, (struct qr_span *)base);
  if (reserve) qr_arena_add(&pool->reserve, (struct qr_span *)(base + size - reserve));
  pool->bytes += size, pool->reserved += reserve;
  qr_pool_end(pool, irq);
}

/* Takes a span of a set out of the heap, if it is borrowed and unused. It needs the lock. */
QR_INLINE bool qr_piece_detach(struct qr_pool *pool, struct qr_spans *set, struct qr_span *span) {
  qr_pool_settle(pool);
  if (span->borrowed != QR_BORROWED || !qr_span_is_unused(span)) return false;
  qr_span_remove(set, span);
  pool->top.span = NULL;
  pool->bytes -= span->last_byte - span->first_byte + 1;
  if (span->pages) qr_add(&pool->pages, -span->count);
  qr_pool_recount(pool);
  return true;
}

#endif
