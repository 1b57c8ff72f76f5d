/* Pieces: the memory that the host lends. Every page of a piece is handed out, so its span and its
 * part of the index are records of the reserve, which other pieces top up. These calls take the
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
  uintptr_t first = piece->first, stop = first + piece->count;
  for (uintptr_t page = first; page < stop; page = qr_next_leaf(page)) {
    uintptr_t irq = qr_pool_begin(pool);
    qr_index_remove(&pool->index, &pool->reserve, page, stop);
    if (qr_next_leaf(page) >= stop)
      qr_arena_give(&pool->reserve, piece, qr_span_bytes(first, stop - first, pool->tag_size));
    qr_pool_end(pool, irq);
  }
}

/* False, with nothing changed, if the reserve has no room for its records. */
QR_COLD bool qr_piece_add(struct qr_pool *pool, uintptr_t first, size_t pages) {
  uintptr_t irq = qr_pool_begin(pool);
  struct qr_span *piece =
      qr_arena_take(&pool->reserve, qr_span_bytes(first, pages, pool->tag_size));
  qr_pool_end(pool, irq);
  if (!piece) return false;
  qr_zero(piece, sizeof *piece);
  piece->first = first, piece->count = pages, piece->borrowed = true;
  piece->first_byte = qr_address_of(first), piece->last_byte = qr_address_of(first + pages) - 1;
  qr_span_format(piece, pages, pool->tag_size);
  bool indexed = true;
  for (uintptr_t page = first; indexed && page < first + pages; page = qr_next_leaf(page)) {
    irq = qr_pool_begin(pool);
    indexed = qr_index_insert(&pool->index, &pool->reserve, page, first + pages, piece);
    if (indexed && qr_next_leaf(page) >= first + pages) {
      qr_span_insert(&pool->pieces, piece);
      qr_pool_open(pool, piece, pages);
    }
    qr_pool_end(pool, irq);
  }
  if (!indexed) qr_piece_forget(pool, piece);
  return indexed;
}

/* Makes a piece an arena of the reserve. */
QR_COLD void qr_piece_add_arena(struct qr_pool *pool, uintptr_t base, size_t size) {
  struct qr_span *arena = qr_arena_format(base, size, true);
  uintptr_t irq = qr_pool_begin(pool);
  qr_arena_add(&pool->reserve, arena);
  pool->bytes += size;
  qr_pool_end(pool, irq);
}

/* Takes a span of a set out of the heap, if it is borrowed and unused. It needs the lock. */
QR_INLINE bool qr_piece_detach(struct qr_pool *pool, struct qr_spans *set, struct qr_span *span) {
  if (!span->borrowed || !qr_span_is_unused(span)) return false;
  qr_span_remove(set, span);
  pool->bytes -= span->last_byte - span->first_byte + 1;
  if (span->pages) qr_add(&pool->pages, -span->count);
  qr_pool_recount(pool);
  return true;
}

#endif
