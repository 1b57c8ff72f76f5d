/* Where the records go: object caches, magazines, and the headers of most slabs.
 * Everything here needs the pool's lock. */
#ifndef QR_RECORD_H
#define QR_RECORD_H

#include "pool.h"

static inline size_t qr_loan_pages(size_t bytes) { return qr_pages_for(qr_arena_size_for(bytes)); }

/* Makes an arena of a run that is recorded as one. */
QR_INLINE void qr_loan_open(struct qr_pool *pool, struct qr_place place, size_t pages) {
  qr_shadow_reuse(&pool->shadow, place, pages);
  qr_arena_format(qr_address_of(place.unit), pages * QR_PAGE, 0);
  qr_arena_add(&pool->loans, (struct qr_span *)qr_address_of(place.unit));
}

QR_INLINE void qr_loan_take(struct qr_pool *pool, size_t pages) {
  struct qr_place place = qr_pool_take_run(pool, pages, 1, QR_NO_LIMIT, QR_KIND_ARENA);
  if (place.span) qr_loan_open(pool, place, pages);
}

/* Each record may take only a share of what is left of the reserve, so that late comers get some
 * too. This takes no lock. */
QR_INLINE bool qr_reserve_can_spare(struct qr_pool *pool, size_t bytes) {
  return qr_lines_for(bytes) * 4 <= qr_load(&pool->reserve.free_units, QR_RELAXED) / pool->cpus;
}

/* A record that its caller can do without, or NULL. One that will be given back is best on loan,
 * but is not worth the pool's last pages, and leaves half of the reserve to those that will not. */
QR_INLINE void *qr_record_take(struct qr_pool *pool, size_t bytes, bool lasts) {
  struct qr_spans *arenas = &pool->reserve;
  if (!lasts && !qr_has_room(&pool->loans, bytes) &&
      qr_pool_supply(pool) > 4 * qr_loan_pages(bytes) + pool->cpus)
    qr_loan_take(pool, qr_loan_pages(bytes));
  if (!lasts && qr_has_room(&pool->loans, bytes))
    arenas = &pool->loans;
  else if (!lasts && qr_has_room(&pool->ledger, bytes))
    arenas = &pool->ledger;
  else if (!qr_reserve_can_spare(pool, bytes) ||
           (!lasts && arenas->free_units * QR_LINE < pool->reserved / 2))
    return NULL;
  return qr_arena_take(arenas, bytes);
}

QR_COLD void qr_record_drop(struct qr_pool *pool, void *record, size_t bytes) {
  struct qr_spans *arenas = &pool->loans;
  if (!qr_span_holding(arenas, (uintptr_t)record)) arenas = &pool->reserve;
  if (!qr_span_holding(arenas, (uintptr_t)record)) arenas = &pool->ledger;
  qr_arena_give(arenas, record, bytes);
}

/* A loan goes back to the pool with its last record. */
QR_INLINE void qr_record_give(struct qr_pool *pool, void *record, size_t bytes) {
  struct qr_span *loan = qr_span_holding(&pool->loans, (uintptr_t)record);
  qr_record_drop(pool, record, bytes);
  if (!loan || !qr_span_is_unused(loan)) return;
  qr_span_remove(&pool->loans, loan);
  uintptr_t base = (uintptr_t)loan;
  size_t size = loan->last_byte - base + 1;
  qr_pool_give_run(pool, qr_span_of(pool, base), qr_page_of(base), size / QR_PAGE);
  qr_poison(base, size);
}

#endif
