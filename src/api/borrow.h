/* Borrowing a piece from the host. No lock is held around get_pages.
 *
 *   1. Get the pages.                                               qr_borrow_piece
 *   2. Take records for their descriptors and the index's tables.   qr_adopt_piece
 *      If no arena has space, borrow one more piece to be an arena. qr_borrow_arena
 *      If one has, perhaps borrow a piece for magazines instead.    qr_borrow_room_arena
 *   3. Enter the pages in the index, and add them to the pool.      qr_intake_finish
 *
 * The request's next attempt then allocates from them. The entry point is qr_grow, at the end of
 * this file. One request gets two pieces at most, unless the host has only very short ones. */
#ifndef QR_BORROW_H
#define QR_BORROW_H

#include "repay.h"

/* No span could hold more, with their descriptors. */
#define QR_MOST_PAGES                                                                              \
  qr_min(QR_MOST_UNITS, ~(size_t)0 / (QR_PAGE + sizeof(struct qr_descriptor)) - 2)

static bool qr_is_large_piece(const quarry_t *heap, size_t pages) {
  return pages > QR_SLAB_PAGES && (pages - 1) / QR_LARGE_GRANULES >= qr_granule_pages(heap);
}

static size_t qr_whole_granules(const quarry_t *heap, size_t pages) {
  return qr_round_up(pages, qr_granule_pages(heap));
}

/* The first page of what the host lends, or 0. */
QR_COLD uintptr_t qr_get_pages(quarry_t *heap, size_t pages, size_t align,
                               const struct quarry_request *request) {
  if (pages > QR_MOST_PAGES) return 0;
  void *base =
      heap->config.get_pages(heap->config.context, pages * QR_PAGE, align * QR_PAGE, request);
  if ((uintptr_t)base & (align * QR_PAGE - 1))
    quarry_port_panic("quarry: get_pages gave a misaligned piece");
  return qr_page_of((uintptr_t)base);
}

/* ---- Bookkeeping ---- */

/* Asks for whole granules that hold *pages, and then for the least that would do. Returns the
 * address, or 0, and leaves the length in *pages. */
static uintptr_t qr_get_bookkeeping(quarry_t *heap, size_t *pages, size_t least,
                                    const struct quarry_request *request) {
  *pages = qr_whole_granules(heap, *pages);
  uintptr_t first = qr_get_pages(heap, *pages, 1, request);
  if (!first) {
    *pages = least;
    first = qr_get_pages(heap, least, 1, request);
  }
  return qr_address_of(first);
}

/* The pages that this call should add for magazines. The target is a part of the heap, but no less
 * than min_bytes. */
static size_t qr_room_pages_lacking(quarry_t *heap, const struct qr_intake *intake,
                                    size_t min_bytes) {
  struct qr_pool *pool = &heap->pool;
  if (!intake->may_add_room_arena) return 0;
  size_t aim =
      qr_max(qr_room_bytes_aim(pool->cpus, qr_load(&pool->lent_pages, QR_RELAXED)), min_bytes);
  return qr_sub_or_zero(aim, qr_load(&pool->room_bytes, QR_RELAXED)) / QR_PAGE;
}

static bool qr_rooms_are_in_demand(struct qr_pool *pool) {
  size_t unused = qr_load(&pool->sets[QR_ROOM_ARENA].free_units, QR_RELAXED) * QR_LINE;
  return unused <= qr_load(&pool->room_bytes, QR_RELAXED) / 2;
}

/* It needs the pool's lock. */
QR_COLD void qr_add_borrowed_arena(struct qr_pool *pool, struct qr_span *arena) {
  if (arena->kind == QR_ROOM_ARENA)
    qr_add_room_arena(pool, arena);
  else
    qr_arena_add(&pool->sets[arena->kind], arena);
  pool->bytes += qr_span_size(arena);
}

static void qr_borrow_room_arena(quarry_t *heap, const struct qr_intake *intake,
                                 const struct quarry_request *request) {
  /* A small heap goes beyond that part only once its magazines have shown that they need it. */
  size_t min_bytes = qr_rooms_are_in_demand(&heap->pool) ? QR_COMMON_QUOTA : 0;
  if (!qr_room_pages_lacking(heap, intake, min_bytes)) return;
  size_t cpus = qr_min(heap->config.cpus, QR_MOST_ROOM_PIECE / QR_LEAST_QUOTA);
  size_t pages = qr_max(cpus * QR_LEAST_QUOTA, QR_LEAST_ROOM_PIECE) / QR_PAGE;
  uintptr_t base = qr_get_bookkeeping(heap, &pages, 1, request);
  if (!base) return;
  struct qr_span *rooms = qr_arena_format(QR_ROOM_ARENA, base, pages * QR_PAGE);
  uintptr_t irq = qr_pool_begin(&heap->pool);
  qr_add_borrowed_arena(&heap->pool, rooms);
  qr_pool_end(&heap->pool, irq);
}

/* Rounding an arena up to a granule may give far more pages than its records need. Most of that
 * surplus can then go to the magazines' rooms, which spares a third piece. */
static size_t qr_pages_for_rooms(quarry_t *heap, const struct qr_intake *intake, size_t pages,
                                 size_t needed) {
  size_t surplus = qr_sub_or_zero(pages, needed);
  if (surplus < needed) return 0;
  return qr_min(qr_room_pages_lacking(heap, intake, QR_COMMON_QUOTA),
                surplus - surplus / QR_ARENA_DIVISOR);
}

enum qr_outcome { QR_REFUSED, QR_STILL_LACKING, QR_CLAIMED };

/* Borrows an arena for the records that a piece lacks, and takes them. */
static enum qr_outcome qr_borrow_arena(quarry_t *heap, struct qr_intake *intake,
                                       const struct quarry_request *request) {
  struct qr_pool *pool = &heap->pool;
  size_t needed = qr_arena_pages_for(intake->lacking);
  size_t pages = needed;
  uintptr_t base = qr_get_bookkeeping(heap, &pages, needed, request);
  /* A host that has only very short pieces is asked for one record at a time. */
  if (!base && qr_arena_pages_for(intake->next_record) < needed) {
    pages = qr_arena_pages_for(intake->next_record);
    base = qr_address_of(qr_get_pages(heap, pages, 1, request));
  }
  if (!base) return QR_REFUSED;

  /* A huge piece's descriptors may need an arena that is large itself. Small records would pin
   * that, so it is kept for the piece alone, unless the piece's slab needs such a record as its
   * header. */
  bool is_large_arena = !intake->span && !intake->header_bytes && qr_is_large_piece(heap, pages);
  size_t room_pages = qr_pages_for_rooms(heap, intake, pages, needed);
  size_t size = (pages - room_pages) * QR_PAGE;
  struct qr_span *arena =
      qr_arena_format(is_large_arena ? QR_LARGE_ARENA : QR_BORROWED_ARENA, base, size);
  struct qr_span *rooms = NULL;
  if (room_pages) rooms = qr_arena_format(QR_ROOM_ARENA, base + size, room_pages * QR_PAGE);
  arena->stays =
      rooms != NULL; /* rooms stay for good, and the host takes a piece back only whole */

  /* The records are taken at once, or another call could find the arena idle and give it back. */
  uintptr_t irq = qr_pool_begin(pool);
  qr_add_borrowed_arena(pool, arena);
  if (rooms) qr_add_borrowed_arena(pool, rooms);
  bool is_claimed = qr_intake_claim(pool, intake, is_large_arena ? arena : NULL);
  qr_pool_end(pool, irq);
  return is_claimed ? QR_CLAIMED : QR_STILL_LACKING;
}

/* ---- The piece ---- */

/* Takes a piece into the pool. NULL if the host refuses the memory for its records. */
static struct qr_span *qr_adopt_piece(quarry_t *heap, const struct qr_need *need, uintptr_t first,
                                      size_t pages, const struct quarry_request *request) {
  struct qr_pool *pool = &heap->pool;
  struct qr_intake intake;
  qr_intake_init(&intake, qr_is_large_piece(heap, pages) ? QR_LARGE_PIECE : QR_PIECE, first, pages);
  /* If one object fills the pages that are wanted, its slab's header has to be a record. */
  if (need->cls && need->want.pages < need->cls->least_pages)
    intake.header_bytes = (unsigned)qr_header_bytes(need->cls->stride, 1);
  uintptr_t irq = qr_pool_begin(pool);
  qr_intake_start(pool, &intake);
  enum qr_outcome outcome = qr_intake_claim(pool, &intake, NULL) ? QR_CLAIMED : QR_STILL_LACKING;
  qr_pool_end(pool, irq);

  if (outcome == QR_CLAIMED) qr_borrow_room_arena(heap, &intake, request);
  while (outcome == QR_STILL_LACKING) outcome = qr_borrow_arena(heap, &intake, request);
  if (outcome == QR_REFUSED) {
    qr_intake_abandon(pool, &intake);
    return NULL;
  }
  qr_intake_finish(pool, &intake);
  return intake.span;
}

/* Borrows a piece of this length for a need. One that cannot be used goes straight back. */
QR_COLD bool qr_borrow_piece(quarry_t *heap, struct qr_need *need, size_t pages,
                             const struct quarry_request *request) {
  struct qr_want *want = &need->want;
  uintptr_t first = qr_get_pages(heap, pages, want->align, request);
  if (!first) return false;
  if (first + want->pages <= want->limit)
    want->piece = qr_adopt_piece(heap, need, first, pages, request);
  if (!want->piece) qr_put_pages(heap, qr_address_of(first), pages * QR_PAGE);
  return want->piece != NULL;
}

/* Asks for whole granules, and then for the fewest pages that would do. */
static bool qr_borrow_or_settle(quarry_t *heap, struct qr_need *need, size_t pages,
                                const struct quarry_request *request) {
  bool lends = qr_borrow_piece(heap, need, pages, request);
  if (qr_load(&heap->pool.host_lends, QR_RELAXED) != lends) /* every miss reads that line */
    qr_store(&heap->pool.host_lends, lends, QR_RELAXED);
  if (lends) return true;
  return qr_borrow_piece(heap, need, need->want.pages, request);
}

/* Adds a piece that can serve a need, and notes it in the need's want. Before the heap asks for
 * some bytes, it gives back as many in idle pieces, and all of those if the host refuses. */
QR_COLD bool qr_grow(quarry_t *heap, struct qr_need *need, const struct quarry_request *request) {
  qr_assert(qr_borrows(heap) && !need->want.piece);
  size_t pages = need->want.pages + qr_layer_guard_pages(need, request);
  if (need->cls && qr_has_slabs(need->cls)) pages = qr_max(pages, need->cls->full_pages);
  pages = qr_whole_granules(heap, pages);
  qr_repay_in_exchange(heap, qr_min(pages, QR_MOST_PAGES) * QR_PAGE);
  if (qr_borrow_or_settle(heap, need, pages, request)) return true;
  size_t repaid = qr_repay(heap, QR_EVERYTHING);
  return repaid ? qr_borrow_or_settle(heap, need, pages, request) : false;
}

#endif
