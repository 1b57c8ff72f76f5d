/* Taking back what CPUs have parked, without their help. The caller holds every CPU's lock. Once
 * the magazines are closed no CPU can allocate, so free memory can only grow: what is not found
 * then was not there. */
#ifndef QR_DRAIN_H
#define QR_DRAIN_H

#include "stock.h"

/* Those to work on, starting from NULL: only one, or else all that have memory. */
QR_OUTLINE struct qr_class *qr_next_to_drain(quarry_t *heap, struct qr_class *only,
                                             struct qr_class *cls) {
  if (only) return cls ? NULL : only;
  do cls = qr_next_class(heap, cls);
  while (cls && !cls->pages);
  return cls;
}

/* Closes the magazines of one class, or of all if that is NULL. It fences only if another CPU could
 * be in the middle of a pop. */
QR_COLD void qr_close_all(quarry_t *heap, struct qr_class *only) {
  unsigned self = QR_PROTOCOL == QR_BY_FENCE ? qr_min(quarry_port_cpu(), heap->config.cpus) : 0;
  unsigned target = self; /* nobody, so far */
  for (struct qr_class *cls = NULL; (cls = qr_next_to_drain(heap, only, cls));)
    for (unsigned i = 0; i < heap->config.cpus; i++)
      if (qr_close(qr_magazine_of(heap, cls, i)) && i != self && i != target)
        target = target == self ? i : QUARRY_EVERY_CPU;
#if QR_PROTOCOL == QR_BY_FENCE
  if (target == self) return;
  qr_full_barrier();
  quarry_port_fence(target);
  qr_full_barrier();
#endif
}

/* Empties a closed magazine, and leaves it with no depth. */
QR_INLINE void qr_steal(struct qr_cpu *cpu, struct qr_magazine *magazine) {
  if (magazine->limit != magazine->bottom) qr_set_depth(magazine, 0);
  QR_PLAIN_LOOP
  for (unsigned part = 0; part < 2; part++) {
    const struct qr_entry *from =
        part ? qr_outbox(magazine) + magazine->out_stolen : qr_stack(magazine) + magazine->stolen;
    size_t left = part ? qr_outbox_end(magazine) - magazine->out_stolen
                       : qr_stack_end(magazine) - magazine->stolen;
    if (!left) continue;
    if (part)
      magazine->out_stolen += (uint8_t)left;
    else
      magazine->stolen += (uint16_t)left;
    qr_add(&cpu->steals, 1);
    while (left) left = qr_give_back(cpu, magazine->cls, from, left);
  }
}

/* Puts a slab that a CPU keeps where any can find it. */
QR_COLD void qr_slab_share(quarry_t *heap, struct qr_slab *slab) {
  struct qr_class *cls = slab->cls;
  struct qr_slab *retiring = NULL;
  qr_lock_class(cls);
  qr_slab_unlist(heap, slab);
  slab->keeper = QR_NO_KEEPER;
  if (slab->stock == slab->capacity)
    qr_slab_dismiss(heap, slab, &retiring);
  else
    qr_slab_link(&cls->partial, slab);
  qr_unlock_class(cls);
  if (retiring) qr_slabs_retire(&heap->pool, retiring);
}

/* Takes back the blocks and the slabs that CPUs hold of one class, or of all. */
QR_OUTLINE void qr_drain(quarry_t *heap, struct qr_class *only) {
  qr_close_all(heap, only);
  for (struct qr_class *cls = NULL; (cls = qr_next_to_drain(heap, only, cls));) {
    for (unsigned i = 0; i < heap->config.cpus; i++)
      if (qr_magazine_of(heap, cls, i)->room)
        qr_steal(&heap->cpus[i], qr_magazine_of(heap, cls, i));
    for (unsigned i = 0; i < heap->config.cpus; i++)
      while (qr_magazine_of(heap, cls, i)->kept)
        qr_slab_share(heap, qr_magazine_of(heap, cls, i)->kept);
  }
}

static inline size_t qr_pages_held(struct qr_pool *pool) {
  qr_lock_pool(pool);
  size_t held = pool->pages - pool->free_pages;
  qr_unlock_pool(pool);
  return held;
}

/* The same from outside. Says how many pages the pool gained. */
QR_COLD size_t qr_trim(quarry_t *heap, struct qr_class *only) {
  uintptr_t irq = qr_all_begin(heap);
  size_t pages = only ? only->pages : qr_pages_held(&heap->pool);
  qr_drain(heap, only);
  pages -= only ? only->pages : qr_pages_held(&heap->pool);
  qr_all_end(heap, irq);
  return pages;
}

#endif
