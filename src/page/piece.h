/* Pieces: the memory that the host lends. Every page of a piece is handed out, so its bookkeeping
 * lies in borrowed arenas. One record has its span and its inner index tables. Each table that it
 * shares with its neighbours is a record of its own, since that may outlast the piece.
 *
 * api/borrow.h talks to the host. This file takes a piece into the pool, and out again. */
#ifndef QR_PIECE_H
#define QR_PIECE_H

#include "record.h"

static size_t qr_piece_span_bytes(const struct qr_pool *pool, uintptr_t first, size_t pages) {
  return qr_round_up(qr_span_bytes(first, pages, pool->tag_size), QR_LINE);
}

QR_COLD size_t qr_piece_record_bytes(const struct qr_pool *pool, uintptr_t first, size_t pages) {
  return qr_piece_span_bytes(pool, first, pages) + qr_inner_tables(first, pages) * QR_TABLE_BYTES;
}

/* ---- Coming in. Nothing leads to a piece until it has all its records, so if it has to go back
 * for lack of them, no other CPU can be looking at it. ---- */

struct qr_intake {
  enum qr_span_kind kind;
  unsigned header_bytes; /* held behind its own record until it opens, for its slab's header */
  uintptr_t first;
  size_t pages;
  bool may_add_room_arena;

  /* The records that it has so far. */
  struct qr_span *span;
  struct qr_spare_tables spares;

  /* The bytes that it still lacks: in all, and for the next record. */
  size_t lacking, next_record;
};

QR_COLD void qr_intake_init(struct qr_intake *intake, enum qr_span_kind kind, uintptr_t first,
                            size_t pages) {
  qr_zero(intake, sizeof *intake);
  intake->kind = kind;
  intake->first = first;
  intake->pages = pages;
}

/* These need the lock. */

/* An arena for rooms stays for good. So a large piece, which may be gone in a moment, is no reason
 * for one. And one call at a time may add one, or all that borrow at once would make up for the
 * same lack. */
static void qr_intake_start(struct qr_pool *pool, struct qr_intake *intake) {
  intake->may_add_room_arena = intake->kind != QR_LARGE_PIECE && !pool->is_adding_room_arena;
  if (intake->may_add_room_arena) pool->is_adding_room_arena = true;
}

/* A shared table would pin a large arena, so it goes there only if it has to. */
static void *qr_intake_take_table(struct qr_pool *pool, const struct qr_intake *intake) {
  void *table = qr_set_take(&pool->sets[QR_BORROWED_ARENA], QR_TABLE_BYTES);
  if (table) return table;
  struct qr_span *arena = qr_arena_holding(pool, (uintptr_t)intake->span);
  return qr_arena_take(&pool->sets[arena->kind], arena, QR_TABLE_BYTES);
}

/* Takes the records that a piece lacks, as far as the arenas have space. Once it has all, it claims
 * the piece: it registers its addresses, so that qr_drop_table keeps the shared tables that it
 * counts on. Then it returns true. Of the large arenas it may use only one that was borrowed for
 * it, which may be NULL. */
QR_COLD bool qr_intake_claim(struct qr_pool *pool, struct qr_intake *intake,
                             struct qr_span *large_arena) {
  uintptr_t first = intake->first;
  size_t pages = intake->pages;
  size_t bytes = qr_piece_record_bytes(pool, first, pages) + intake->header_bytes;
  size_t shared = qr_tables_needed(&pool->index, first, pages) - qr_inner_tables(first, pages);
  if (!intake->span) intake->span = qr_set_take(&pool->sets[QR_BORROWED_ARENA], bytes);
  if (!intake->span && large_arena)
    intake->span = qr_arena_take(&pool->sets[QR_LARGE_ARENA], large_arena, bytes);
  while (intake->span && intake->spares.loose_count < shared) {
    void *table = qr_intake_take_table(pool, intake);
    if (!table) break;
    qr_push_loose_table(&intake->spares, table);
  }

  intake->lacking = qr_sub_or_zero(shared, intake->spares.loose_count) * QR_TABLE_BYTES;
  intake->next_record = intake->span ? QR_TABLE_BYTES : bytes;
  if (!intake->span) intake->lacking += bytes;
  if (intake->lacking) return false;

  qr_span_init(intake->span, intake->kind, qr_address_of(first), pages * QR_PAGE, first, pages);
  qr_treap_insert(&pool->sets[intake->kind].treap, &intake->span->node);
  intake->spares.row = (uintptr_t)intake->span + qr_piece_span_bytes(pool, first, pages);
  qr_index_add_zones(&pool->index, intake->span, &intake->spares);
  return true;
}

/* Gives back the tables that were not used and the space for a header, and lets another call add an
 * arena for rooms. */
QR_COLD void qr_intake_end(struct qr_pool *pool, struct qr_intake *intake) {
  if (intake->may_add_room_arena) pool->is_adding_room_arena = false;
  while (intake->spares.loose)
    qr_record_give(pool, qr_pop_loose_table(&intake->spares), QR_TABLE_BYTES);
  if (!intake->span || !intake->header_bytes) return;
  char *header = (char *)intake->span + qr_piece_record_bytes(pool, intake->first, intake->pages);
  qr_record_give(pool, header, intake->header_bytes);
}

/* The next three take the lock themselves. */

/* For a piece that was never claimed. */
QR_COLD void qr_intake_abandon(struct qr_pool *pool, struct qr_intake *intake) {
  uintptr_t irq = qr_pool_begin(pool);
  qr_intake_end(pool, intake);
  if (intake->span)
    qr_record_give(pool, intake->span, qr_piece_record_bytes(pool, intake->first, intake->pages));
  qr_pool_end(pool, irq);
}

/* Opens a claimed piece. It stays until qr_piece_may_go, so that no other call gives it back before
 * its borrower has used it. */
QR_COLD void qr_intake_finish(struct qr_pool *pool, struct qr_intake *intake) {
  struct qr_span *piece = intake->span;
  qr_span_format(piece, pool->tag_size);
  qr_pool_publish(pool, piece, &intake->spares);
  uintptr_t irq = qr_pool_begin(pool);
  qr_intake_end(pool, intake); /* a neighbour may have built some tables meanwhile */
  piece->stays = true;
  qr_add(&pool->borrowings, 1);
  qr_pool_add_span(pool, piece);
  qr_pool_end(pool, irq);
}

QR_COLD void qr_piece_may_go(struct qr_pool *pool, struct qr_span *piece) {
  uintptr_t irq = qr_pool_begin(pool);
  qr_assert(piece->stays);
  piece->stays = false;
  qr_pool_lag_offer(pool, piece);
  qr_pool_end(pool, irq);
}

/* ---- Going out ---- */

/* The next three need the lock. */

/* A piece or a borrowed arena that could go back to the host, or NULL. Large ones go first, since
 * they are the least likely to be of use. */
QR_COLD struct qr_span *qr_find_idle(struct qr_pool *pool) {
  static const uint8_t kinds[] = {QR_LARGE_ARENA, QR_LARGE_PIECE, QR_PIECE, QR_BORROWED_ARENA};
  struct qr_node *node = NULL;
  qr_pool_settle(pool);
  for (size_t i = 0; !node && i < sizeof kinds; i++)
    node = qr_treap_idle(&pool->sets[kinds[i]].treap);
  return qr_span_of_node(node);
}

/* Takes what qr_find_idle has found out of the pool. */
QR_COLD void qr_detach(struct qr_pool *pool, struct qr_span *span) {
  if (span->kind < QR_PAGE_SPAN_KINDS) {
    qr_pool_remove_span(pool, span);
    return;
  }
  qr_span_remove(&pool->sets[span->kind], span);
  pool->bytes -= qr_span_size(span);
}

/* Takes an empty table out of the index, unless a lookup may come through it that has nothing to do
 * with this piece: one for a region, for a piece that is coming in, or for NULL. */
QR_COLD void qr_drop_table(struct qr_pool *pool, const struct qr_span *piece, unsigned level,
                           uintptr_t page) {
  uintptr_t first = qr_address_of(qr_round_down(page, qr_table_pages(level)));
  uintptr_t last = first + (qr_address_of(qr_table_pages(level)) - 1);
  void *table = qr_table_at(&pool->index, level, page);
  if (!first || !qr_table_is_empty(table)) return;
  if (qr_pool_overlaps(pool, QR_PAGE_SPAN_KINDS, first, last)) return;
  qr_set_table(&pool->index, level, page, NULL);
  if (!qr_is_inner_table(piece, level, page)) qr_record_give(pool, table, QR_TABLE_BYTES);
}

/* Takes a detached piece out of the index, and gives up its records. It takes the lock itself, for
 * one table at a time. */
QR_COLD void qr_piece_forget(struct qr_pool *pool, struct qr_span *piece) {
  uintptr_t stop = piece->first + piece->count;
  for (uintptr_t page = piece->first; page < stop;) {
    uintptr_t irq = qr_pool_begin(pool);
    qr_index_remove(&pool->index, piece, page);
    qr_drop_table(pool, piece, QR_LOWER, page);
    qr_drop_table(pool, piece, QR_UPPER, page);
    page = qr_end_of_table(piece, page);
    if (page == stop)
      qr_record_give(pool, piece, qr_piece_record_bytes(pool, piece->first, piece->count));
    qr_pool_end(pool, irq);
  }
}

#endif
