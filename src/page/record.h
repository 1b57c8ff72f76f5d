/* Records: the bookkeeping of object caches, of pieces, and of most slabs. Everything here needs
 * the pool's lock. */
#ifndef QR_RECORD_H
#define QR_RECORD_H

#include "arena.h"
#include "pages.h"

static size_t qr_arena_pages_for(size_t bytes) { return qr_pages_for(qr_arena_size_for(bytes)); }

/* Makes an arena for so many bytes of the pool's pages, on a want's terms; or NULL. */
QR_COLD struct qr_span *qr_arena_from_pool(struct qr_pool *pool, enum qr_span_kind kind,
                                           size_t bytes, const struct qr_want *want) {
  size_t pages = qr_arena_pages_for(bytes);
  struct qr_place place = qr_pool_take_run(pool, want, pages, QR_KIND_ARENA);
  if (!place.span) return NULL;
  qr_shadow_reuse(&pool->shadow, place.span, place.unit, pages);
  struct qr_span *arena = qr_arena_format(kind, qr_address_of(place.unit), pages * QR_PAGE);
  qr_arena_add(&pool->sets[kind], arena);
  return arena;
}

/* A record, holding garbage; or NULL. If no arena of its kind has space, it makes one: for
 * arena_bytes if it can, and else for the record alone. A borrowed arena comes first, since a
 * record there pins no piece. */
QR_INLINE void *qr_record_take(struct qr_pool *pool, enum qr_span_kind kind, size_t bytes,
                               size_t arena_bytes, const struct qr_want *want) {
  qr_assert(qr_is_held(&pool->lock) && qr_is_run_of_pool(kind));
  struct qr_set *set = &pool->sets[kind];
  void *record = qr_set_take(&pool->sets[QR_BORROWED_ARENA], bytes);
  if (!record) record = qr_set_take(set, bytes);
  if (record) return record;

  struct qr_span *arena = qr_arena_from_pool(pool, kind, arena_bytes, want);
  if (!arena && arena_bytes > bytes) arena = qr_arena_from_pool(pool, kind, bytes, want);
  return arena ? qr_arena_take(set, arena, bytes) : NULL;
}

/* The arena that holds an address, or NULL. */
static struct qr_span *qr_arena_holding(const struct qr_pool *pool, uintptr_t address) {
  struct qr_span *arena = NULL;
  for (unsigned kind = QR_PAGE_SPAN_KINDS; !arena && kind < QR_SPAN_KINDS; kind++)
    arena = qr_set_holding(&pool->sets[kind], address);
  return arena;
}

/* Whether an address is in an arena that is a run of the pool. */
static bool qr_is_in_pool_arena(const struct qr_pool *pool, uintptr_t address) {
  return qr_set_holding(&pool->sets[QR_POOL_ARENA], address) ||
         qr_set_holding(&pool->sets[QR_CACHE_ARENA], address);
}

/* Gives the pool the pages of an arena that has lost its last record. */
QR_COLD void qr_arena_retire(struct qr_pool *pool, struct qr_span *arena) {
  uintptr_t base = (uintptr_t)arena;
  size_t size = qr_span_size(arena);
  qr_span_remove(&pool->sets[arena->kind], arena);
  if (pool->wipes) qr_zero(arena, arena->first * QR_LINE - base); /* its records are zeroed */
  qr_poison(base, size);
  qr_pool_give_run(pool, qr_span_at(pool, base), qr_page_of(base), size / QR_PAGE);
}

/* Gives back a record of any arena. */
QR_OUTLINE void qr_record_give(struct qr_pool *pool, void *record, size_t bytes) {
  struct qr_span *arena = qr_arena_holding(pool, (uintptr_t)record);
  qr_assert(arena && qr_is_held(&pool->lock));
  if (pool->wipes && qr_is_run_of_pool(arena->kind)) qr_zero(record, bytes);
  qr_arena_give(&pool->sets[arena->kind], arena, record, bytes);
  if (qr_is_run_of_pool(arena->kind) && qr_span_is_unused(arena)) qr_arena_retire(pool, arena);
}

/* Adds an arena for magazines. */
QR_COLD void qr_add_room_arena(struct qr_pool *pool, struct qr_span *arena) {
  qr_assert(arena->kind == QR_ROOM_ARENA);
  qr_arena_add(&pool->sets[QR_ROOM_ARENA], arena);
  qr_add(&pool->room_bytes, qr_span_size(arena));
  qr_add(&pool->all_quota, arena->count * QR_LINE);
}

#endif
