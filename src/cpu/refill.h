/* What an owner does when a magazine is empty or full. It holds its CPU throughout.
 *
 * A magazine's batch, the number of blocks that it moves at a time, follows how often it misses.
 * Its depth starts at two batches, and grows while the stack runs out and over by turns. Both are
 * limited to a small share of the memory that is left, so in a full heap nothing is parked. */
#ifndef QR_REFILL_H
#define QR_REFILL_H

#include "stock.h"

enum {
  QR_LEAST_ROOM = 4,
  QR_MOST_BATCH = 128,
  QR_MOST_RECALLS = 64,

  /* In pages. The two small ones grow by a 16th of a CPU's share of what the class has in use. */
  QR_BATCH_PAGES = 8,      /* all the batches of a CPU together */
  QR_STACK_PAGES = 32,     /* a stack of a slab's blocks */
  QR_RUN_STACK_PAGES = 52, /* a stack of pages or runs */
  QR_MOST_STACK_PAGES = 256,

  QR_RUN_STACK_AIMS = 24, /* see qr_adapt */
};

enum qr_miss { QR_RAN_OUT, QR_RAN_OVER, QR_OUTBOX_FULL };

/* The most blocks that a CPU may park of a class now. For each other CPU it leaves four times as
 * much, and slabs' blocks far more, since they pin pages and there are many classes. */
QR_INLINE size_t qr_allowance(quarry_t *heap, struct qr_class *cls, size_t in_use) {
  size_t rivals = 4 * (size_t)heap->config.cpus - 3, most = QR_STACK_PAGES;
  size_t share = qr_pool_supply(&heap->pool) / (qr_has_slabs(cls) ? 16 * (rivals + 3) : rivals);
  if (!qr_has_slabs(cls)) most = qr_min(QR_RUN_STACK_PAGES + in_use, QR_MOST_STACK_PAGES);
  size_t allowed = most * QR_PAGE / cls->stride;
  if (share < most)
    allowed =
        qr_min(allowed, share * QR_PAGE / cls->stride + qr_load(&cls->stock, QR_RELAXED) / rivals);
  return qr_min(allowed, QR_MAX_DEPTH);
}

/* Notes a miss, moves the batch, and returns the depth that the magazine should have.
 *
 * A class that has one in n of its CPU's misses aims at an nth of the CPU's budget for batches.
 * That spends the bytes where they save most misses. Pages and runs are most of what a CPU parks,
 * so their stacks shrink to a multiple of that aim too, and to one batch if it is under a block. */
QR_OUTLINE size_t qr_adapt(struct qr_cpu *cpu, struct qr_magazine *magazine, enum qr_miss miss) {
  struct qr_class *cls = magazine->cls;
  size_t in_use = qr_load(&cls->pages, QR_RELAXED) / (16 * cpu->heap->config.cpus);
  size_t allowed = qr_allowance(cpu->heap, cls, in_use), batch = magazine->batch;
  if (allowed < 2) return magazine->batch = 1, allowed; /* every call comes here in a full heap */
  uint32_t gap = (uint8_t)(cpu->misses++ - magazine->last_miss) + 1u;
  uint32_t aim =
      (uint32_t)qr_min(QR_BATCH_PAGES + in_use, QR_MOST_STACK_PAGES) * QR_PAGE / cls->stride / gap;
  batch = qr_min(qr_max(aim, batch - batch / 4), batch + batch / 2 + 1);
  batch = qr_max(qr_min(qr_min(batch, allowed / 2), QR_MOST_BATCH), 1);
  magazine->batch = (uint8_t)batch, magazine->last_miss = cpu->misses;
  size_t depth = qr_depth(magazine), most = qr_max(QR_RUN_STACK_AIMS * (size_t)aim, depth * 3 / 4);
  if (miss != QR_OUTBOX_FULL) {
    if (miss != magazine->last_side) depth += depth / 2 + 1;
    magazine->last_side = miss;
  }
  if (!qr_has_slabs(cls)) depth = qr_min(depth, most);
  return qr_min(qr_max(depth, aim || qr_has_slabs(cls) ? 2 * batch : batch), allowed);
}

/* A thief cannot give a magazine's record back, so one that lasts as long as the heap must come
 * from the reserve, or pages would leak away. */
QR_COLD void qr_make_room(quarry_t *heap, struct qr_magazine *magazine, size_t room) {
  struct qr_pool *pool = &heap->pool;
  void *old = qr_outbox(magazine);
  size_t old_room = magazine->room;
  qr_lock_pool(pool);
  void *record = qr_record_take(pool, qr_record_size(room), magazine->cls->number);
  if (record) qr_magazine_move(magazine, record, room);
  if (record && old_room) qr_record_give(pool, old, qr_record_size(old_room));
  qr_unlock_pool(pool);
}

QR_INLINE void qr_reopen(struct qr_magazine *magazine) {
  if (magazine->stolen | magazine->out_stolen) qr_magazine_move(magazine, NULL, 0);
}

/* Gives a reopened magazine a new depth, as far as it has the room. */
QR_INLINE void qr_deepen(struct qr_magazine *magazine, size_t depth) {
  qr_set_depth(magazine, qr_min(depth, magazine->room));
  /* One that stays closed spares the next thief a fence. */
  qr_store(&magazine->floor, qr_depth(magazine) ? magazine->bottom : QR_CLOSED, QR_RELAXED);
}

/* Readies a magazine after a miss. It takes no room from the pool unless there is plenty. */
QR_INLINE void qr_adjust(struct qr_cpu *cpu, struct qr_magazine *magazine, enum qr_miss miss) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_reopen(magazine);
  size_t depth = qr_adapt(cpu, magazine, miss);
  size_t room = qr_max(2 * (size_t)magazine->room, QR_LEAST_ROOM);
  if (depth > magazine->room &&
      (!magazine->cls->number || qr_reserve_can_spare(&cpu->heap->pool, qr_record_size(room))))
    qr_make_room(cpu->heap, magazine, room);
  qr_deepen(magazine, depth);
}

/* Moves the outbox to the empty stack, and says how many blocks that was. They share their marks'
 * lines with another CPU, but that costs less than a new slab while they wait. Now and then it
 * declines, or the same few blocks could go round between the two for ever, at a miss each time. */
QR_OUTLINE size_t qr_recall(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  if (cpu->misses % QR_MOST_RECALLS == 0) return 0;
  size_t count = magazine->out_top;
  if (count) qr_copy(qr_stack(magazine), qr_outbox(magazine), count * QR_ENTRY);
  qr_store(&magazine->out_top, (uint8_t)0, QR_RELAXED);
  return count;
}

/* A free block of the magazine's class, or NULL if that takes a new slab or there is none.
 * The entry lasts while the CPU is held. */
QR_OUTLINE const struct qr_entry *qr_refill(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  qr_assert(qr_is_held(&cpu->lock));
  qr_reopen(magazine);
  size_t count = (magazine->top - magazine->bottom) / QR_ENTRY;
  struct qr_entry *stack = magazine->room ? qr_stack(magazine) : &cpu->lone;
  if (!count) {
    size_t want = qr_max(qr_min(magazine->batch, qr_depth(magazine)), 1);
    count = qr_has_slabs(magazine->cls)
                ? qr_stock_take(cpu, magazine, stack, want)
                : qr_short_take(&cpu->heap->pool, magazine->cls, stack, want, (uint8_t)cpu->number);
    if (!count && !(count = qr_recall(cpu, magazine))) return NULL;
    qr_add(&cpu->refills, 1);
  }
  qr_store(&magazine->top, magazine->bottom + --count * QR_ENTRY, QR_RELAXED);
  return &stack[count];
}

/* Gives back a batch from a stack or an outbox that has no room. False if it is empty. */
QR_INLINE bool qr_make_way(struct qr_cpu *cpu, struct qr_magazine *magazine, bool outwards) {
  size_t count = outwards ? magazine->out_top : qr_stack_end(magazine);
  size_t batch = outwards ? count : qr_min(count - qr_depth(magazine) / 2, QR_MOST_BATCH);
  struct qr_entry *from = (outwards ? qr_outbox(magazine) : qr_stack(magazine)) + count - batch;
  if (!count) return false;
  size_t left = qr_give_back(cpu, magazine->cls, from, batch);
  if (outwards) {
    qr_add(&cpu->remote_frees, batch - left);
    qr_store(&magazine->out_top, (uint8_t)left, QR_RELAXED);
  } else {
    qr_store(&magazine->top, (qr_word)(from + left), QR_RELAXED);
  }
  return true;
}

QR_INLINE bool qr_push_to(struct qr_magazine *magazine, uintptr_t block, uint8_t *mark,
                          bool outwards) {
  return outwards ? qr_push_out(magazine, block, mark) : qr_push(magazine, block, mark);
}

/* Ends a free whose stack or outbox had no room. If a new depth does not make room, a batch goes
 * back; and if that does not, the block itself. */
QR_OUTLINE void qr_flush(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq,
                         struct qr_magazine *magazine, uint8_t *mark, bool outwards) {
  qr_hold(cpu);
  qr_adjust(cpu, magazine, outwards ? QR_OUTBOX_FULL : QR_RAN_OVER);
  QR_PLAIN_LOOP
  for (bool again = false; !qr_push_to(magazine, block, mark, outwards); again = true) {
    if (!again && qr_make_way(cpu, magazine, outwards)) continue;
    qr_add(&cpu->remote_frees, outwards);
    cpu->lone.block = block, cpu->lone.mark = mark;
    qr_give_back(cpu, magazine->cls, &cpu->lone, 1);
    break;
  }
  qr_let_go(cpu);
  quarry_port_irq_restore(irq);
}

/* The second half of a free, for any block that has passed its check. It leaves the CPU, which is
 * entered, and restores interrupts. A block of another CPU's slab goes to the outbox; pages belong
 * to whoever frees them. */
QR_OUTLINE void qr_park(struct qr_cpu *cpu, uintptr_t block, uintptr_t irq,
                        struct qr_magazine *magazine, uint8_t *mark, struct qr_page *page) {
  bool outwards = qr_differs(&page->owner, (uint8_t)cpu->number);
  if (outwards && mark == &page->mark) {
    qr_store(&page->owner, (uint8_t)cpu->number, QR_RELAXED);
    outwards = false;
  }
  qr_store(mark, QR_FREE, QR_RELAXED);
  if (qr_unlikely(!qr_push_to(magazine, block, mark, outwards)))
    qr_flush(cpu, block, irq, magazine, mark, outwards);
  else
    qr_done(cpu, irq);
}

#endif
