/* The fast path of an allocation: find this CPU's magazine, pop a block, and set its mark. If the
 * magazine has none, the call starts again on the slow path, in serve.h. Whatever is rare ends in a
 * tail call, so that the fast path needs no stack frame. */
#ifndef QR_FAST_ALLOC_H
#define QR_FAST_ALLOC_H

#include "serve.h"

/* For a size of up to a page. Size 0 has class 0, whose magazine is always empty. */
QR_INLINE struct qr_magazine *qr_magazine_for(quarry_t *heap, unsigned cpu, size_t size) {
  size_t offset = heap->class_of[size] * (sizeof(struct qr_magazine) / QR_CLASS_SCALE);
  return qr_heap_magazine(heap, cpu, offset);
}

/* Callers write to a new block, so one that will soon be handed out is fetched for that now. */
QR_INLINE void qr_prefetch_next(const struct qr_entry *entry) {
  __builtin_prefetch((const void *)qr_peek(&entry[-QR_PREFETCH_DISTANCE].block, QR_RELAXED), 1);
}

/* The CPU is entered. False if the magazine has no block to give. */
QR_INLINE bool qr_pop_block(struct qr_magazine *magazine, void **block) {
  struct qr_entry *entry;
  if (qr_unlikely(!qr_pop(magazine, 1, &entry))) return false;
  qr_prefetch_next(entry);
  *block = qr_hand_out(entry, magazine->live_mark);
  return true;
}

/* For a request with no below, whose size is up to a page once it is rounded up to its alignment.
 * The size comes apart from the other options, since quarry_alloc has only that. */
QR_INLINE void *qr_alloc_small(quarry_t *heap, size_t size, size_t rounded,
                               const struct quarry_request *options) {
  void *block = NULL;
  bool popped = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    popped = qr_pop_block(qr_magazine_for(heap, cpu, rounded), &block);
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!popped)) return qr_serve(heap, NULL, size, options, NULL);
  if (options->flags & QUARRY_ZERO) return qr_zeroed(block, qr_class_for(heap, rounded)->stride);
  return block;
}

/* For any other request with no below. Short runs have magazines too. */
QR_OUTLINE void *qr_alloc_large(quarry_t *heap, size_t size, const struct quarry_request *options) {
  size_t pages = qr_pages_for(size);
  if (pages < 2 || pages > QR_SHORT_PAGES) return qr_serve(heap, NULL, size, options, NULL);
  unsigned number = qr_class_for_pages(pages);
  if (options->align > (size_t)QR_PAGE << heap->classes[number].align_shift)
    return qr_serve(heap, NULL, size, options, NULL);

  void *block = NULL;
  bool popped = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    popped = qr_pop_block(&heap->cpus[cpu].magazines[number], &block);
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!popped)) return qr_serve(heap, NULL, size, options, NULL);
  return options->flags & QUARRY_ZERO ? qr_zeroed(block, pages * QR_PAGE) : block;
}

/* For an object, which may have yet to be constructed. */
QR_INLINE void *qr_alloc_object(quarry_cache_t *cache, const struct quarry_request *options) {
  quarry_t *heap = cache->heap;
  void *object = NULL;
  bool popped = false;
  bool is_raw = false;
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = qr_cpu_number();
  if (qr_enter(heap, cpu)) {
    struct qr_entry *entry;
    struct qr_magazine *magazine = qr_cache_magazine(cache, cpu);
    popped = qr_pop(magazine, 1, &entry);
    if (qr_likely(popped)) {
      is_raw = qr_load(entry->mark, QR_RELAXED) == QR_RAW;
      object = qr_hand_out(entry, magazine->live_mark);
    }
    qr_leave(heap, cpu);
  }
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!popped)) return qr_serve(heap, cache, cache->size, options, NULL);
  if (qr_unlikely(is_raw)) return qr_constructed(cache, object);
  return options->flags & QUARRY_ZERO ? qr_zeroed(object, cache->size) : object;
}

#endif
