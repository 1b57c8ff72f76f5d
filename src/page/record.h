/* Records that will be given back, in arenas on loan from the pool: object caches, their magazines
 * and the headers of slabs of large blocks. Everything here needs the pool's lock. */
#ifndef QR_RECORD_H
#define QR_RECORD_H

#include "pool.h"

static inline size_t qr_loan_pages(size_t bytes) { return qr_pages_for(qr_arena_size_for(bytes)); }

QR_COLD void qr_loan_take(struct qr_pool *pool, size_t pages) {
  struct qr_want want;
  qr_want_init(&want, pages, 1);
  struct qr_place place = qr_pool_take_run(pool, &want, QR_KIND_ARENA);
  if (!place.span) return;
  qr_shadow_reuse(&pool->shadow, place, pages);
  qr_arena_add(&pool->loans, qr_arena_format(qr_address_of(place.unit), pages * QR_PAGE, false));
}

/* NULL if neither the arenas nor the pool have room. */
QR_INLINE void *qr_record_take(struct qr_pool *pool, size_t bytes) {
  if (!pool->loans.root || pool->loans.root->longest < qr_lines_for(bytes))
    qr_loan_take(pool, qr_loan_pages(bytes));
  return qr_arena_take(&pool->loans, bytes);
}

/* It takes a record of the reserve as well. */
QR_INLINE void qr_record_give(struct qr_pool *pool, void *record, size_t bytes) {
  struct qr_span *arena = qr_arena_give(&pool->loans, record, bytes);
  if (!arena) qr_arena_give(&pool->reserve, record, bytes);
  if (!arena || !qr_span_is_unused(arena)) return;
  qr_span_remove(&pool->loans, arena);
  qr_pool_give_run(pool, qr_span_of(pool, arena->first_byte), qr_page_of(arena->first_byte),
                   qr_pages_for(arena->last_byte - arena->first_byte + 1));
  qr_poison((uintptr_t)arena, arena->last_byte - arena->first_byte + 1);
}

#endif
