/* The fast paths, which size classes and object caches share. Interrupts are masked, and the CPU is
 * entered. Whatever is rare ends in a tail call, so that they need no stack frame. */
#ifndef QR_FAST_H
#define QR_FAST_H

#include "serve.h"

QR_INLINE void qr_done(struct qr_cpu *cpu, uintptr_t irq) {
  qr_leave(cpu);
  quarry_port_irq_restore(irq);
}

/* A free block from a refill, or an entry of zeroes. It leaves the CPU and restores interrupts. */
QR_INLINE struct qr_entry qr_alloc_miss(struct qr_cpu *cpu, struct qr_magazine *magazine,
                                        uintptr_t irq) {
  qr_hold(cpu);
  struct qr_entry entry = qr_refill(cpu, magazine);
  qr_let_go(cpu);
  quarry_port_irq_restore(irq);
  return entry;
}

QR_OUTLINE void qr_free_overflow(struct qr_cpu *cpu, struct qr_magazine *magazine, uintptr_t block,
                                 uint8_t *mark, uintptr_t irq, bool outwards) {
  qr_hold(cpu);
  qr_flush(cpu, magazine, (struct qr_entry){block, mark}, outwards);
  qr_let_go(cpu);
  quarry_port_irq_restore(irq);
}

/* The second half of a free, for a block that has passed its check. */
QR_INLINE void qr_park(struct qr_cpu *cpu, struct qr_magazine *magazine, struct qr_page *page,
                       uintptr_t block, uint8_t *mark, uintptr_t irq) {
  qr_store(mark, QR_FREE, QR_RELAXED);
  if (qr_unlikely(qr_load(&page->owner, QR_RELAXED) != (uint8_t)cpu->number)) {
    if (mark != &page->mark) {
      if (qr_unlikely(!qr_push_out(magazine, block, mark)))
        qr_free_overflow(cpu, magazine, block, mark, irq, true);
      else
        qr_done(cpu, irq);
      return;
    }
    qr_store(&page->owner, (uint8_t)cpu->number, QR_RELAXED);
  }
  if (qr_unlikely(!qr_push(magazine, block, mark)))
    qr_free_overflow(cpu, magazine, block, mark, irq, false);
  else
    qr_done(cpu, irq);
}

/* Anything that the fast path cannot free, a bad pointer included, starts again on the slow one. */
QR_OUTLINE void qr_free_slowly(struct qr_cpu *cpu, quarry_cache_t *cache, uintptr_t block,
                               uintptr_t irq) {
  qr_done(cpu, irq);
  qr_layer_free(cpu->heap, cache, block, NULL);
}

/* The check of an object, whose page must have the start of some object of some cache. */
QR_INLINE uint8_t *qr_live_object(const struct qr_magazine *magazine, const quarry_cache_t *cache,
                                  struct qr_page *page, uintptr_t object) {
  uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
  if (qr_unlikely(!(tag & QR_KIND_SLAB))) return NULL;
  return qr_live_mark(page, tag, object, magazine->reciprocal, &cache->cls);
}

/* Frees a block of a span, to a cache or (if that is NULL) to the heap. */
QR_INLINE void qr_free_in(struct qr_cpu *cpu, quarry_cache_t *cache, const struct qr_span *span,
                          uintptr_t block, uintptr_t irq, bool is_object) {
  struct qr_page *page = qr_descriptor(span, qr_page_of(block));
  struct qr_magazine *magazine;
  uint8_t *mark;
  if (is_object) {
    magazine = &cache->magazines[cpu->number];
    mark = qr_live_object(magazine, cache, page, block);
  } else {
    uint32_t tag = qr_load(&page->tag, QR_ACQUIRE);
    magazine = qr_magazine_at(cpu, (uint8_t)tag);
    mark = qr_live_mark(page, tag, block, magazine->reciprocal, NULL);
  }
  if (qr_unlikely(!mark))
    qr_free_slowly(cpu, cache, block, irq);
  else
    qr_park(cpu, magazine, page, block, mark, irq);
}

/* The span of a block outside the CPU's home, or NULL. A region becomes the new home. */
QR_OUTLINE struct qr_span *qr_move_home(struct qr_cpu *cpu, uintptr_t block) {
  struct qr_span *span = qr_span_of(&cpu->heap->pool, block);
  if (!span || !qr_hands_out(span, qr_page_of(block))) return NULL;
  if (!span->borrowed) qr_store(&cpu->home, span, QR_RELAXED);
  return span;
}

QR_OUTLINE void qr_free_elsewhere(struct qr_cpu *cpu, quarry_cache_t *cache, uintptr_t block,
                                  uintptr_t irq) {
  const struct qr_span *span = qr_move_home(cpu, block);
  if (span)
    qr_free_in(cpu, cache, span, block, irq, cache);
  else
    qr_free_slowly(cpu, cache, block, irq);
}

QR_INLINE void qr_free_entered(quarry_t *heap, struct qr_cpu *cpu, quarry_cache_t *cache,
                               uintptr_t block, uintptr_t irq, bool is_object) {
  const struct qr_span *span = cpu->home;
  if (qr_unlikely(!qr_is_home(span, block)) &&
      !(span = qr_index_find(&heap->pool.index, qr_page_of(block))))
    qr_free_elsewhere(cpu, cache, block, irq);
  else
    qr_free_in(cpu, cache, span, block, irq, is_object);
}

QR_OUTLINE void qr_free_waiting(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                                uintptr_t irq, unsigned number) {
  qr_free_elsewhere(qr_enter(heap, number), cache, block, irq);
}

QR_INLINE void qr_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block, bool is_object) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu;
  if (qr_unlikely(!qr_try_enter(heap, number, &cpu)))
    qr_free_waiting(heap, cache, block, irq, number);
  else
    qr_free_entered(heap, cpu, cache, block, irq, is_object);
}

#endif
