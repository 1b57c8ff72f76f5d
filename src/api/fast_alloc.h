/* The fast path of an allocation, which size classes and object caches share. Whatever is rare ends
 * in a tail call, so that the path needs no stack frame. */
#ifndef QR_FAST_ALLOC_H
#define QR_FAST_ALLOC_H

#include "serve.h"

/* How the magazine is found. It is a constant in each copy of the path. */
enum qr_route { QR_BY_SIZE, QR_BY_PAGES, QR_BY_CACHE };

QR_INLINE struct qr_magazine *qr_route(quarry_t *heap, struct qr_cpu *cpu, unsigned number,
                                       quarry_cache_t *cache, size_t size, enum qr_route route) {
  if (route == QR_BY_CACHE) return qr_cache_magazine(cache, number);
  if (route == QR_BY_PAGES) return &cpu->magazines[QR_PAGE_CLASS - 1 + qr_pages_for(size)];
  return qr_magazine_at(cpu, heap->class_of[size]);
}

/* The same steps for any route, with the CPU's lock; and then the slow path. Interrupts are masked,
 * and the CPU is entered if entered says so. */
QR_OUTLINE void *qr_alloc_miss(quarry_t *heap, quarry_cache_t *cache, size_t size,
                               const struct quarry_request *rest, uintptr_t irq,
                               struct qr_cpu *entered) {
  struct qr_cpu *cpu = entered ? entered : qr_enter(heap, qr_cpu_number());
  if (!cache && !size) return qr_done(cpu, irq), NULL;
  struct qr_magazine *magazine = qr_route(heap, cpu, cpu->number, cache, size,
                                          cache            ? QR_BY_CACHE
                                          : size > QR_PAGE ? QR_BY_PAGES
                                                           : QR_BY_SIZE);
  qr_hold(cpu);
  /* Callers that share a CPU come here with blocks in the magazine, and that is no miss. */
  if (magazine->top <= magazine->floor) qr_adjust(cpu, magazine, QR_RAN_OUT);
  const struct qr_entry *found;
  while (!(found = qr_refill(cpu, magazine)) && qr_stock_up(cpu, magazine)) continue;
  struct qr_entry entry = {found ? found->block : 0, found ? found->mark : NULL};
  qr_let_go(cpu);
  quarry_port_irq_restore(irq);
  if (entry.block) return qr_finish(cache, entry, qr_block_size(magazine->cls), rest->flags);
  return qr_serve(heap, cache, cache ? cache->size : rest->size ? rest->size : size, rest);
}

QR_OUTLINE void *qr_alloc_miss_by_value(quarry_t *heap, quarry_cache_t *cache, size_t size,
                                        unsigned flags, uintptr_t host, uintptr_t irq) {
  struct quarry_request rest = {size, 0, 0, flags, NULL, host};
  return qr_alloc_miss(heap, cache, size, &rest, irq, NULL);
}

/* Whether the compiler knows that only a request's size, flags and host word are set, as when a
 * host inlines the path. If those go to a miss by value, the request need never be built in memory.
 */
QR_INLINE bool qr_goes_by_value(const struct quarry_request *rest) {
  // NOLINTNEXTLINE(clang-analyzer-deadcode.DeadStores): it is read only where it is a constant
  uintptr_t others = rest->align | rest->below | (uintptr_t)rest->caller;
  return QR_PROTOCOL != QR_BY_LOCK && __builtin_constant_p(others) && !others && rest != &qr_plain;
}

QR_COLD void *qr_alloc_raw(quarry_cache_t *cache, struct qr_cpu *cpu, const struct qr_entry *popped,
                           uintptr_t irq) {
  struct qr_entry entry = *popped;
  qr_done(cpu, irq);
  return qr_finish(cache, entry, 0, 0);
}

/* The class that the route leads to must meet the rest of the request. */
QR_INLINE void *qr_alloc(quarry_t *heap, quarry_cache_t *cache, size_t size,
                         const struct quarry_request *rest, enum qr_route route) {
  bool by_value = qr_goes_by_value(rest);
  unsigned flags = rest->flags;
  uintptr_t host = rest->host, irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu = NULL;
  struct qr_magazine *magazine;
  struct qr_entry *entry;
  bool entered = qr_try_enter(heap, number, &cpu);
  if (qr_unlikely(!entered) ||
      qr_unlikely(!qr_pop(magazine = qr_route(heap, cpu, number, cache, size, route), 1, &entry)))
    return by_value
               ? qr_alloc_miss_by_value(heap, cache, size, flags, host, irq)
               : qr_alloc_miss(heap, cache, size, rest, irq, entered ? qr_if_locked(cpu) : NULL);
  if (route == QR_BY_CACHE && qr_unlikely(!qr_differs(entry->mark, QR_RAW)))
    return qr_alloc_raw(cache, qr_if_locked(cpu), entry, irq);
  void *block = qr_hand_out(entry);
  qr_done(cpu, irq);
  if (!(flags & QUARRY_ZERO)) return block;
  return qr_zeroed(block, route == QR_BY_CACHE ? cache->size : magazine->cls->stride);
}

/* For a request with no limit that a page does not suit. */
QR_OUTLINE void *qr_alloc_large(quarry_t *heap, size_t size, const struct quarry_request *rest) {
  if (size - QR_PAGE - 1 >= (QR_SHORT_PAGES - 1) * QR_PAGE ||
      rest->align > (size_t)QR_PAGE
                        << heap->classes[QR_PAGE_CLASS - 1 + qr_pages_for(size)].align_shift)
    return qr_serve(heap, NULL, size, rest);
  return qr_alloc(heap, NULL, size, rest, QR_BY_PAGES);
}

#endif
