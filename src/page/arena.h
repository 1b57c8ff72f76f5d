/* Arenas hold the bookkeeping that comes and goes, as records of whole cache lines. An arena is a
 * span whose units are lines, with its own header and tree at its start. */
#ifndef QR_ARENA_H
#define QR_ARENA_H

#include "../base/poison.h"
#include "span.h"

QR_INLINE size_t qr_lines_for(size_t bytes) { return (bytes + QR_LINE - 1) / QR_LINE; }

/* An arena of this size has room for that many bytes of records. */
static inline size_t qr_arena_size_for(size_t bytes) { return bytes + bytes / 32 + 8 * QR_LINE; }

/* Makes an arena of memory that is aligned to a line, and private to the caller. */
QR_COLD void qr_arena_format(uintptr_t base, size_t size, qr_word borrowed) {
  struct qr_span *arena = (struct qr_span *)base;
  qr_unpoison(base, size);
  size_t lines = qr_min(size / QR_LINE, QR_MAX_UNITS);
  size_t header = sizeof *arena + qr_tree_plan(&arena->tree, NULL, base / QR_LINE, lines);
  qr_zero(arena, header);
  qr_tree_plan(&arena->tree, arena + 1, base / QR_LINE, lines);
  arena->first = base / QR_LINE + qr_lines_for(header);
  arena->count = lines - qr_lines_for(header);
  arena->first_byte = base, arena->last_byte = base + (size - 1);
  arena->borrowed = borrowed;
  qr_span_toggle(arena, arena->first, arena->count, false);
}

/* The rest needs the pool's lock. */

QR_INLINE void qr_arena_add(struct qr_spans *arenas, struct qr_span *arena) {
  qr_span_insert(arenas, arena);
  qr_span_open(arenas, arena, arena->count);
}

QR_INLINE bool qr_has_room(const struct qr_spans *arenas, size_t bytes) {
  return arenas->root && arenas->root->longest >= qr_lines_for(bytes);
}

/* Takes the free lines at an address in one of the arenas, or gives a record back. */
QR_COLD void qr_arena_flip(struct qr_spans *arenas, uintptr_t address, size_t bytes, bool take) {
  struct qr_span *arena = qr_span_holding(arenas, address);
  qr_span_account(arenas, arena, address / QR_LINE, qr_lines_for(bytes), take);
  qr_span_toggle(arena, address / QR_LINE, qr_lines_for(bytes), true);
}

/* A record, holding garbage; or NULL. */
QR_INLINE void *qr_arena_take(struct qr_spans *arenas, size_t bytes) {
  uintptr_t address = qr_spans_find(arenas, qr_lines_for(bytes), 1, QR_NO_LIMIT) * QR_LINE;
  if (address) qr_arena_flip(arenas, address, bytes, true);
  return (void *)address;
}

QR_INLINE void qr_arena_give(struct qr_spans *arenas, void *record, size_t bytes) {
  qr_arena_flip(arenas, (uintptr_t)record, bytes, false);
}

#endif
