/* One attempt at any request, and the free of any block, without the fast paths. No hook is called.
 */
#ifndef QR_TAKE_H
#define QR_TAKE_H

#include "drain.h"
#include "locate.h"
#include "refill.h"

/* A request in the core's terms. */
struct qr_order {
  struct qr_class *cls; /* that serves it, or NULL */
  /* The run of pages that would serve it otherwise, or else make its class a slab. */
  size_t pages, align;
  uintptr_t limit;

  size_t block_align; /* in bytes: what a block of a larger class would need */
  size_t size;        /* as the caller gave it, for the hooks */
};

/* What a block of this size must be aligned to. */
QR_INLINE size_t qr_alignment(size_t size, size_t align) {
  size_t own = qr_is_power_of_two(size) ? qr_min(size, QR_MAX_SELF_ALIGN)
               : size < 16              ? (size_t)1 << qr_highest_bit(size)
                                        : 16;
  return qr_max(own, align);
}

/* For a size above 0, and an align that is a power of two or 0. */
QR_COLD void qr_order_block(quarry_t *heap, struct qr_order *order, size_t size, size_t align,
                            uintptr_t below) {
  order->block_align = align = qr_alignment(size, align);
  order->pages = qr_pages_for(size), order->align = qr_pages_for(align);
  order->limit = below ? qr_page_of(below) : QR_NO_LIMIT;
  order->cls = NULL;
  if (below || order->pages > QR_SHORT_PAGES) return;
  struct qr_class *cls = &heap->classes[QR_PAGE_CLASS - 1 + order->pages];
  if (order->align > (size_t)1 << cls->align_shift) return;
  order->cls = order->pages > 1
                   ? cls
                   : &heap->classes[heap->class_of[qr_round_up(size, align)] / QR_CLASS_SCALE];
}

QR_INLINE void qr_order_object(quarry_cache_t *cache, struct qr_order *order) {
  order->cls = &cache->cls;
  order->pages = cache->cls.least_pages, order->align = (size_t)1 << cache->cls.align_shift;
  order->limit = QR_NO_LIMIT, order->block_align = 0;
}

/* As qr_refill, for a run that will go straight back to the pool. */
QR_COLD struct qr_entry *qr_take_run(struct qr_cpu *cpu, const struct qr_order *order) {
  struct qr_pool *pool = &cpu->heap->pool;
  qr_lock_pool(pool);
  struct qr_place place =
      qr_pool_take_run(pool, order->pages, order->align, order->limit, QR_KIND_RUN);
  qr_unlock_pool(pool);
  if (!place.span) return NULL;
  cpu->lone.block = qr_address_of(place.unit),
  cpu->lone.mark = &qr_descriptor(place.span, place.unit)->mark;
  return &cpu->lone;
}

/* The next class after cls that has a block in stock to stand in for an order's, or NULL. */
QR_COLD struct qr_class *qr_next_stand_in(const struct qr_order *order, struct qr_class *cls) {
  while (cls->number && cls->number < QR_PAGE_CLASS - 1)
    if ((++cls)->stock && !(cls->stride & (order->block_align - 1))) return cls;
  return NULL;
}

/* A free block for an order, still marked as free; or an entry of zeroes. Without drain it uses
 * this CPU's magazine, the slabs and the pool. With it, it stops every CPU and takes back all that
 * they have parked, and last of all a block of a larger class stands in. */
QR_INLINE struct qr_entry qr_take(quarry_t *heap, const struct qr_order *order, bool drain) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_enter(heap, qr_cpu_number());

  if (drain) {
    qr_leave(cpu);
    qr_lock_all(heap);
    qr_drain(heap, NULL);
  } else {
    qr_hold(cpu);
  }
  const struct qr_entry *found = NULL;
  for (struct qr_class *cls = order->cls; cls;) {
    struct qr_magazine *magazine = qr_magazine_of(heap, cls, cpu->number);
    if ((found = qr_refill(cpu, magazine))) break;
    if (!qr_stock_up(cpu, magazine)) cls = drain ? qr_next_stand_in(order, cls) : NULL;
  }
  /* A page may stand in for a slab, and a class of runs may be aligned more strictly than need be.
   */
  if (!found && (!order->cls || order->cls->number)) found = qr_take_run(cpu, order);
  struct qr_entry entry = {found ? found->block : 0, found ? found->mark : NULL};
  if (drain)
    qr_unlock_all(heap);
  else
    qr_let_go(cpu);
  quarry_port_irq_restore(irq);
  return entry;
}

/* Frees a block that qr_locate has found live. */
QR_INLINE void qr_give(quarry_t *heap, const struct qr_found *found) {
  uintptr_t irq = quarry_port_irq_save(), page = qr_page_of(found->base);
  struct qr_cpu *cpu = qr_enter(heap, qr_cpu_number());
  if (found->cls) {
    qr_park(cpu, found->base, irq, qr_magazine_of(heap, found->cls, cpu->number), found->mark,
            qr_descriptor(found->span, page));
    return;
  }
  qr_hold(cpu);
  qr_lock_pool(&heap->pool);
  qr_store(found->mark, QR_FREE, QR_RELAXED);
  qr_pool_give_run(&heap->pool, found->span, page, found->size / QR_PAGE);
  qr_unlock_pool(&heap->pool);
  qr_let_go(cpu);
  quarry_port_irq_restore(irq);
}

#endif
