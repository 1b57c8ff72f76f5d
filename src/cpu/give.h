/* The slow path of a free, once the block has passed its check. */
#ifndef QR_GIVE_H
#define QR_GIVE_H

#include "evict.h"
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

enum qr_parking { QR_ON_STACK, QR_IN_OUTBOX };

QR_OUTLINE bool qr_push_to(struct qr_magazine *magazine, enum qr_parking where,
                           const struct qr_found *found) {
  if (where == QR_ON_STACK) return qr_push(magazine, found->base, found->mark);
  return qr_push_out(magazine, found->base, found->mark);
}

/* Parks a block of a class. If its magazine has no space, a new depth may make some, or else a
 * flush. False if neither does, as in a full heap. */
static bool qr_park(struct qr_cpu *cpu, const struct qr_found *found, uint8_t live_mark) {
  struct qr_magazine *magazine = qr_magazine_of(cpu->heap, found->cls, cpu->number);
  const struct qr_descriptor *descriptor = qr_descriptor_at(&cpu->heap->pool, found->base);
  /* Pages and runs belong to whoever frees them. A slab's block may belong with another CPU. */
  bool stays = !qr_has_slabs(found->cls) || qr_is_own_block(magazine, live_mark, descriptor);
  enum qr_parking where = stays ? QR_ON_STACK : QR_IN_OUTBOX;
  if (qr_push_to(magazine, where, found)) return true;

  qr_note_miss(cpu, magazine);
  if (qr_push_to(magazine, where, found)) return true;

  int effort = QR_EFFORT;
  if (where == QR_ON_STACK)
    qr_flush_stack(cpu, magazine, &effort);
  else
    qr_flush_outbox(cpu, magazine, &effort);
  if (qr_push_to(magazine, where, found)) return true;
  if (where == QR_IN_OUTBOX) qr_add(&cpu->remote_frees, 1);
  return false;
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
  bool is_parked = found->cls ? qr_park(cpu, found, live_mark) : false;
  if (!is_parked) qr_return_block(heap, found);
  bool lacks_room = cpu->lacking != 0;
  qr_unlock_cpu(cpu);
  quarry_port_irq_restore(irq);
  if (lacks_room) qr_evict_step(heap);
}

#endif
