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
};

/* What a block of this size must be aligned to. */
QR_INLINE size_t qr_alignment(size_t size, size_t align) {
  size_t own = qr_is_power_of_two(size) ? qr_min(size, QR_MAX_SELF_ALIGN)
               : size < 16              ? (size_t)1 << qr_highest_bit(size)
                                        : 16;
  return qr_max(own, align);
}

/* For a size above 0, and an align that is a power of two or 0. */
QR_OUTLINE void qr_order_block(quarry_t *heap, struct qr_order *order, size_t size, size_t align,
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

QR_OUTLINE struct qr_entry qr_take_run(struct qr_pool *pool, const struct qr_order *order) {
  struct qr_want want;
  struct qr_entry entry = {0, NULL};
  qr_want_init(&want, order->pages, order->align);
  want.limit = order->limit;
  qr_lock_pool(pool);
  struct qr_place place = qr_pool_take_run(pool, &want, QR_KIND_RUN);
  qr_unlock_pool(pool);
  if (place.span) entry.block = qr_address_of(place.unit);
  if (place.span) entry.mark = &qr_descriptor(place.span, place.unit)->mark;
  return entry;
}

/* A free block for an order, still marked as free; or an entry of zeroes. Without drain it uses
 * this CPU's magazine, the slabs and the pool. With it, it stops every CPU and takes back all that
 * they have parked, and last of all a block of a larger class stands in. */
QR_INLINE struct qr_entry qr_take(quarry_t *heap, const struct qr_order *order, bool drain) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_enter(heap, qr_cpu_number());
  struct qr_entry entry = {0, NULL};
  if (drain) {
    qr_leave(cpu);
    qr_lock_all(heap);
    qr_drain(heap, NULL);
  } else {
    qr_hold(cpu);
  }
  for (struct qr_class *cls = order->cls; cls; cls++) {
    if (cls == order->cls || (cls->stock && !(cls->stride & (order->block_align - 1))))
      entry = qr_refill(cpu, qr_magazine_of(heap, cls, cpu->number));
    if (entry.block || !drain || !cls->number || cls->number >= QR_PAGE_CLASS - 1) break;
  }
  /* A class of short runs may be aligned more strictly than this order is. */
  if (!entry.block && (!order->cls || order->cls->number > QR_PAGE_CLASS))
    entry = qr_take_run(&heap->pool, order);
  if (drain)
    qr_unlock_all(heap);
  else
    qr_let_go(cpu);
  quarry_port_irq_restore(irq);
  return entry;
}

/* Whether a block that is being freed goes to the outbox. Pages belong to whoever frees them. */
QR_INLINE bool qr_is_outgoing(struct qr_cpu *cpu, const struct qr_class *cls,
                              struct qr_page *page) {
  if (qr_load(&page->owner, QR_RELAXED) == (uint8_t)cpu->number) return false;
  if (!qr_has_slabs(cls)) qr_store(&page->owner, (uint8_t)cpu->number, QR_RELAXED);
  return qr_has_slabs(cls);
}

/* Frees a block that qr_locate has found live. */
QR_INLINE void qr_give(quarry_t *heap, const struct qr_found *found) {
  uintptr_t irq = quarry_port_irq_save();
  struct qr_cpu *cpu = qr_enter(heap, qr_cpu_number());
  if (!found->span->borrowed) qr_store(&cpu->home, found->span, QR_RELAXED);
  if (!found->cls) {
    qr_hold(cpu);
    qr_lock_pool(&heap->pool);
    qr_store(found->mark, QR_FREE, QR_RELAXED);
    qr_pool_give_run(&heap->pool, found->span, qr_page_of(found->base), found->size / QR_PAGE);
    qr_unlock_pool(&heap->pool);
    qr_let_go(cpu);
  } else {
    struct qr_magazine *magazine = qr_magazine_of(heap, found->cls, cpu->number);
    bool outwards =
        qr_is_outgoing(cpu, found->cls, qr_descriptor(found->span, qr_page_of(found->base)));
    qr_store(found->mark, QR_FREE, QR_RELAXED);
    if (outwards ? qr_push_out(magazine, found->base, found->mark)
                 : qr_push(magazine, found->base, found->mark)) {
      qr_leave(cpu);
    } else {
      qr_hold(cpu);
      qr_flush(cpu, magazine, (struct qr_entry){found->base, found->mark}, outwards);
      qr_let_go(cpu);
    }
  }
  quarry_port_irq_restore(irq);
}

#endif
