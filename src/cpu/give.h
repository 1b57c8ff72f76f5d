/* The slow path of a free, once the block has passed its check. */
#ifndef QR_GIVE_H
#define QR_GIVE_H

#include "depth.h"
#include "locate.h"

/* These need some CPU's lock. */

/* Gives a block straight to its slab or the pool, past the magazines. */
static void qr_return_block(quarry_t *heap, const struct qr_found *found) {
  struct qr_pool *pool = &heap->pool;
  qr_store(found->mark, QR_FREE, QR_RELAXED);
  if (found->cls) {
    struct qr_entry entry;
    entry.block = found->base;
    entry.mark = found->mark;
    qr_return_all(heap, found->cls, &entry, 1);
    return;
  }
  qr_lock_pool(pool);
  qr_pool_give_run(pool, qr_span_at(pool, found->base), qr_page_of(found->base),
                   found->size / QR_PAGE);
  qr_unlock_pool(pool);
}

/* Each of the next two pushes a block. If there is no space, a new depth may make some, or else a
 * flush. False if neither does, as in a full heap. */

static bool qr_park_in_stack(struct qr_cpu *cpu, struct qr_magazine *magazine,
                             const struct qr_found *found) {
  int effort = QR_EFFORT;
  if (qr_push(magazine, found->base, found->mark)) return true;
  qr_note_miss(cpu, magazine, &effort);
  if (qr_push(magazine, found->base, found->mark)) return true;
  qr_flush_stack(cpu, magazine, &effort);
  return qr_push(magazine, found->base, found->mark);
}

static bool qr_park_in_outbox(struct qr_cpu *cpu, struct qr_magazine *magazine,
                              const struct qr_found *found) {
  int effort = QR_EFFORT;
  if (qr_push_out(magazine, found->base, found->mark)) return true;
  qr_note_miss(cpu, magazine, &effort);
  if (qr_push_out(magazine, found->base, found->mark)) return true;
  qr_flush_outbox(cpu, magazine, &effort);
  if (qr_push_out(magazine, found->base, found->mark)) return true;
  qr_add(&cpu->remote_frees, 1);
  return false;
}

/* A block is a CPU's own if that CPU allocated it, and was also the last to take from its slab. Any
 * other goes to the outbox: on the stack, it would keep two CPUs writing marks in one cache line.
 * Pages belong to whoever frees them. */
static bool qr_park(struct qr_cpu *cpu, const struct qr_found *found, uint8_t live_mark) {
  struct qr_magazine *magazine = qr_magazine_of(cpu->heap, found->cls, cpu->number);
  if (!qr_has_slabs(found->cls)) return qr_park_in_stack(cpu, magazine, found);
  uint8_t slab_mark = qr_load(&qr_descriptor_at(&cpu->heap->pool, found->base)->mark, QR_RELAXED);
  if (live_mark == magazine->live_mark && slab_mark == magazine->live_mark)
    return qr_park_in_stack(cpu, magazine, found);
  return qr_park_in_outbox(cpu, magazine, found);
}

/* Frees a block that qr_locate has found live. The caller holds no lock. */
QR_OUTLINE void qr_give(quarry_t *heap, const struct qr_found *found) {
  uint8_t live_mark = qr_load(found->mark, QR_RELAXED);
  if (qr_wipes_at_free(heap, found->cls)) {
    /* A large block takes long, and a second free must be caught meanwhile. */
    qr_store(found->mark, QR_FREE, QR_RELAXED);
    qr_zero((void *)found->base, found->size);
  }
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_own_cpu(heap);
  qr_lock_cpu(cpu);
  if (!found->cls || !qr_park(cpu, found, live_mark)) qr_return_block(heap, found);
  qr_unlock_cpu(cpu);
  quarry_port_irq_restore(irq);
}

#endif
