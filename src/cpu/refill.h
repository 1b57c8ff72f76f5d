/* What an owner does when a magazine is empty or full. It holds its CPU throughout.
 *
 * Depth follows use and pressure. A magazine starts with none, and doubles it each time it runs out
 * or over. It may never hold more than a small share of the memory that is left, so in a full heap
 * nothing is parked. */
#ifndef QR_REFILL_H
#define QR_REFILL_H

#include "stock.h"

enum {
  QR_FIRST_DEPTH = 4,
  QR_MAGAZINE_PAGES = 32,     /* the bytes that a stack may hold, in pages */
  QR_MOST_PARKED_PAGES = 256, /* and for single pages, once the heap uses many */
  QR_MOST_BATCH = 256,
  QR_REFILL_BYTES = 16 << 10, /* of slabs' blocks, at a time */
};

static inline size_t qr_next_depth(quarry_t *heap, const struct qr_magazine *magazine) {
  struct qr_class *cls = magazine->cls;
  size_t cpus = heap->config.cpus, most = QR_MAGAZINE_PAGES;
  size_t share = qr_pool_supply(&heap->pool) / (cpus * (qr_has_slabs(cls) ? 16 : 4));
  if (cls->number == QR_PAGE_CLASS)
    most = qr_min(most + qr_load(&cls->pages, QR_RELAXED) / (16 * cpus), QR_MOST_PARKED_PAGES);
  size_t allowed = qr_min(share, most) * QR_PAGE / cls->stride;
  if (share < most)
    allowed = qr_min(allowed + qr_load(&cls->stock, QR_RELAXED) / (4 * cpus),
                     most * QR_PAGE / cls->stride);
  return qr_min(qr_max(2 * qr_depth(magazine), QR_FIRST_DEPTH), qr_min(allowed, QR_MAX_DEPTH));
}

QR_INLINE size_t qr_reserve_share(quarry_t *heap) {
  return qr_load(&heap->pool.reserve.free_units, QR_RELAXED) / heap->config.cpus * (QR_LINE / 8);
}

/* A thief cannot give a magazine's record back, so one that lasts as long as the heap must come
 * from the reserve, or pages would leak away. Each takes only a share of what is left there, so
 * that late comers get some too. An object cache's first tries a loan, if the pool can spare one.
 */
QR_COLD void qr_make_room(quarry_t *heap, struct qr_magazine *magazine, size_t depth) {
  struct qr_pool *pool = &heap->pool;
  size_t room = QR_FIRST_DEPTH, old_room = magazine->room;
  while (room < depth) room *= 2;
  size_t bytes = qr_record_size(room);
  void *record = NULL, *old = qr_outbox(magazine);
  qr_lock_pool(pool);
  if (!magazine->cls->number)
    record = pool->free_pages > 4 * qr_loan_pages(bytes) ? qr_record_take(pool, bytes)
                                                         : qr_arena_take(&pool->loans, bytes);
  if (!record && bytes <= qr_reserve_share(heap)) record = qr_arena_take(&pool->reserve, bytes);
  if (record) qr_magazine_move(magazine, record, room);
  if (record && old_room) qr_record_give(pool, old, qr_record_size(old_room));
  qr_unlock_pool(pool);
}

QR_INLINE void qr_reopen(struct qr_magazine *magazine) {
  if (magazine->stolen | magazine->out_stolen) qr_magazine_move(magazine, NULL, 0);
}

/* Gives a reopened magazine a new depth, as far as it has or can get the room. */
QR_INLINE void qr_deepen(quarry_t *heap, struct qr_magazine *magazine, size_t depth) {
  if (depth > magazine->room &&
      (!magazine->cls->number ||
       qr_record_size(2 * (size_t)magazine->room) <= qr_reserve_share(heap)))
    qr_make_room(heap, magazine, depth);
  qr_set_depth(magazine, qr_min(depth, magazine->room));
  /* One that stays closed spares the next thief a fence. */
  qr_store(&magazine->floor, qr_depth(magazine) ? magazine->bottom : QR_CLOSED, QR_RELAXED);
}

/* A free block of the magazine's class, or an entry of zeroes. */
QR_OUTLINE struct qr_entry qr_refill(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_reopen(magazine);
  size_t count = qr_stack_end(magazine), depth = qr_next_depth(cpu->heap, magazine);
  struct qr_entry entry = {0, NULL}, *stack = magazine->room ? qr_stack(magazine) : &entry;
  if (!count) {
    size_t want = qr_max(qr_min(qr_min(depth / 2, magazine->room), QR_MOST_BATCH), 1);
    struct qr_class *cls = magazine->cls;
    count =
        qr_has_slabs(cls)
            ? qr_stock_take(cpu, magazine, stack, qr_min(want, QR_REFILL_BYTES / cls->stride + 1))
            : qr_short_take(&cpu->heap->pool, cls, stack, want, (uint8_t)cpu->number);
    if (!count) return entry;
    qr_add(&cpu->refills, 1);
  }
  entry = stack[--count];
  qr_store(&magazine->top, magazine->bottom + count * QR_ENTRY, QR_RELAXED);
  qr_deepen(cpu->heap, magazine, depth);
  return entry;
}

/* Parks a block that the stack or the outbox had no room for, or gives it back with a batch. */
QR_OUTLINE void qr_flush(struct qr_cpu *cpu, struct qr_magazine *magazine, struct qr_entry entry,
                         bool outwards) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_reopen(magazine);
  qr_deepen(cpu->heap, magazine, qr_next_depth(cpu->heap, magazine));
  size_t count = qr_stack_end(magazine), depth = qr_depth(magazine);
  if (outwards && magazine->out_top && magazine->out_top >= magazine->out_limit) {
    count = qr_give_back(cpu, magazine->cls, qr_outbox(magazine), magazine->out_top);
    qr_add(&cpu->remote_frees, magazine->out_top - count);
    qr_store(&magazine->out_top, (uint8_t)count, QR_RELAXED);
  } else if (!outwards && count && count >= depth) {
    size_t batch = qr_min(count - depth / 2, QR_MOST_BATCH);
    count -= batch;
    count += qr_give_back(cpu, magazine->cls, qr_stack(magazine) + count, batch);
    qr_store(&magazine->top, magazine->bottom + count * QR_ENTRY, QR_RELAXED);
  }
  if (outwards ? qr_push_out(magazine, entry.block, entry.mark)
               : qr_push(magazine, entry.block, entry.mark))
    return;
  qr_give_back(cpu, magazine->cls, &entry, 1);
  qr_add(&cpu->remote_frees, outwards);
}

#endif
