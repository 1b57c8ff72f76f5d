/* Taking back what CPUs have parked, without their help. The caller holds every CPU's lock. Once
 * the magazines are closed no CPU can allocate, so free memory can only grow: what is not found
 * then was not there. */
#ifndef QR_DRAIN_H
#define QR_DRAIN_H

#include "stock.h"

/* Those to work on, starting from NULL: only one, or else all that have memory. */
QR_INLINE struct qr_class *qr_next_to_drain(quarry_t *heap, struct qr_class *only,
                                            struct qr_class *cls) {
  if (only) return cls ? NULL : only;
  do cls = qr_next_class(heap, cls);
  while (cls && !cls->pages);
  return cls;
}

/* Closes the magazines of one class, or of all if that is NULL. It fences only if another CPU could
 * be in the middle of a pop. */
QR_COLD void qr_close_all(quarry_t *heap, struct qr_class *only) {
  unsigned self = QR_PROTOCOL == QR_BY_FENCE ? quarry_port_cpu() : 0, target = self;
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

/* Empties the magazines of one class or of all, leaves them with no depth, and puts the slabs that
 * CPUs keep where any can find them. */
QR_COLD void qr_drain(quarry_t *heap, struct qr_class *only) {
  qr_close_all(heap, only);
  for (struct qr_class *cls = NULL; (cls = qr_next_to_drain(heap, only, cls));) {
    for (struct qr_cpu *cpu = heap->cpus; cpu < heap->cpus + heap->config.cpus; cpu++) {
      struct qr_magazine *magazine = qr_magazine_of(heap, cls, cpu->number);
      if (!magazine->room) continue;
      if (qr_depth(magazine)) qr_set_depth(magazine, 0);
      size_t left = qr_stack_end(magazine) - magazine->stolen;
      const struct qr_entry *from = qr_stack(magazine) + magazine->stolen;
      if (left) qr_add(&cpu->steals, 1);
      for (magazine->stolen += (uint16_t)left; left;) left = qr_give_back(cpu, cls, from, left);
      left = qr_outbox_end(magazine) - magazine->out_stolen;
      from = qr_outbox(magazine) + magazine->out_stolen;
      for (magazine->out_stolen += (uint8_t)left; left;) left = qr_give_back(cpu, cls, from, left);
    }
    for (unsigned i = 0; i < heap->config.cpus; i++)
      for (struct qr_slab *slab; (slab = qr_magazine_of(heap, cls, i)->kept);) {
        qr_slab_unlist(heap, slab);
        slab->keeper = QR_NO_KEEPER;
        qr_slab_link(&cls->partial, slab);
      }
  }
}

/* The same from outside. Says how many pages the pool gained. */
QR_COLD size_t qr_trim(quarry_t *heap, struct qr_class *only) {
  uintptr_t irq = qr_all_begin(heap);
  size_t pages = 0;
  for (struct qr_class *cls = NULL; (cls = qr_next_to_drain(heap, only, cls));) pages += cls->pages;
  qr_drain(heap, only);
  for (struct qr_class *cls = NULL; (cls = qr_next_to_drain(heap, only, cls));) pages -= cls->pages;
  qr_all_end(heap, irq);
  return pages;
}

#endif
