/* Arenas hold the bookkeeping that comes and goes, as records of whole cache lines. An arena is a
 * span whose units are lines:
 *
 *   | span | tree | records ... |
 */
#ifndef QR_ARENA_H
#define QR_ARENA_H

#include "search.h"

static size_t qr_lines_for(size_t bytes) { return (bytes + QR_LINE - 1) / QR_LINE; }

/* An arena of this size is sure to hold that many bytes of records. Its tree takes less than a 32nd
 * of it, and a few lines go to the span and to the tree's upper levels. */
static size_t qr_arena_size_for(size_t bytes) { return bytes + bytes / 32 + 8 * QR_LINE; }

/* Makes an arena of memory that is aligned to a line, and private to the caller. */
QR_COLD struct qr_span *qr_arena_format(enum qr_span_kind kind, uintptr_t base, size_t size) {
  qr_assert(base % QR_LINE == 0 && kind >= QR_PAGE_SPAN_KINDS);
  struct qr_span *arena = (struct qr_span *)base;
  uintptr_t first = base / QR_LINE;
  size_t lines = qr_min(size / QR_LINE, QR_MOST_UNITS);
  size_t header = qr_lines_for(sizeof *arena + qr_tree_bytes(first, lines));
  qr_unpoison(base, size);
  qr_span_init(arena, kind, base, size, first + header, lines - header);
  qr_tree_format(&arena->tree, arena + 1, first, lines);
  qr_span_free_all(arena);
  return arena;
}

/* The rest needs the pool's lock. */

static void qr_arena_add(struct qr_set *set, struct qr_span *arena) {
  qr_treap_insert(&set->treap, &arena->node);
  qr_span_open(set, arena);
  qr_span_changed(arena);
}

static void *qr_take_lines(struct qr_set *set, struct qr_span *arena, uintptr_t line,
                           size_t lines) {
  qr_assert(qr_end_of_free(&arena->tree, line, line + lines) == line + lines);
  qr_span_toggle(arena, line, lines);
  qr_subtract(&set->free_units, lines);
  return (void *)(line * QR_LINE);
}

/* A record from any arena of a set, holding garbage; or NULL. */
QR_OUTLINE void *qr_set_take(struct qr_set *set, size_t bytes) {
  struct qr_search search;
  qr_search_init(&search, qr_lines_for(bytes), 1, QR_NO_LIMIT);
  struct qr_place place = qr_set_find(set, &search);
  return place.span ? qr_take_lines(set, place.span, place.unit, search.units) : NULL;
}

/* A record from one arena, even if that offers nothing to a search of its set; or NULL. */
QR_COLD void *qr_arena_take(struct qr_set *set, struct qr_span *arena, size_t bytes) {
  struct qr_search search;
  qr_search_init(&search, qr_lines_for(bytes), 1, QR_NO_LIMIT);
  uintptr_t line = qr_tree_find(&arena->tree, &search);
  return line ? qr_take_lines(set, arena, line, search.units) : NULL;
}

QR_OUTLINE void qr_arena_give(struct qr_set *set, struct qr_span *arena, void *record,
                              size_t bytes) {
  uintptr_t line = (uintptr_t)record / QR_LINE;
  size_t lines = qr_lines_for(bytes);
  qr_assert(qr_none_is_free(&arena->tree, line, line + lines));
  qr_span_toggle(arena, line, lines);
  qr_add(&set->free_units, lines);
}

#endif
