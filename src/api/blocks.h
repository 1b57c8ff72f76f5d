/* The calls on plain blocks. */
#ifndef QR_BLOCKS_H
#define QR_BLOCKS_H

#include "fast.h"

/* Each of these has the rest of a request, or NULL. */

QR_OUTLINE void *qr_alloc_refill(struct qr_cpu *cpu, size_t size, const struct quarry_request *rest,
                                 uintptr_t irq) {
  quarry_t *heap = cpu->heap;
  if (!size) return qr_done(cpu, irq), NULL;
  struct qr_entry entry = qr_alloc_miss(cpu, qr_magazine_at(cpu, heap->class_of[size]), irq);
  return entry.block ? qr_hand_out(&entry) : qr_serve_size(heap, NULL, size, rest, NULL);
}

QR_INLINE void *qr_alloc_entered(quarry_t *heap, struct qr_cpu *cpu, size_t size,
                                 const struct quarry_request *rest, uintptr_t irq) {
  struct qr_entry *entry;
  if (qr_unlikely(!qr_pop(qr_magazine_at(cpu, heap->class_of[size]), 1, &entry)))
    return qr_alloc_refill(cpu, size, rest, irq);
  void *block = qr_hand_out(entry);
  qr_done(cpu, irq);
  return block;
}

QR_OUTLINE void *qr_alloc_waiting(quarry_t *heap, size_t size, const struct quarry_request *rest,
                                  uintptr_t irq, unsigned number) {
  return qr_alloc_entered(heap, qr_enter(heap, number), size, rest, irq);
}

/* For a size of up to a page, whose class meets the request's constraints. */
QR_INLINE void *qr_alloc_small(quarry_t *heap, size_t size, const struct quarry_request *rest) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned number = qr_cpu_number();
  struct qr_cpu *cpu;
  if (qr_unlikely(!qr_try_enter(heap, number, &cpu)))
    return qr_alloc_waiting(heap, size, rest, irq, number);
  return qr_alloc_entered(heap, cpu, size, rest, irq);
}

void *quarry_alloc(quarry_t *heap, size_t size) {
  if (QR_FAST_PATHS && !qr_unlikely(size > QR_PAGE)) return qr_alloc_small(heap, size, NULL);
  return size ? qr_serve_size(heap, NULL, size, NULL, QR_CALLER) : NULL;
}

void quarry_free(quarry_t *heap, void *block) {
  if (QR_FAST_PATHS)
    qr_free(heap, NULL, (uintptr_t)block, false);
  else
    qr_layer_free(heap, NULL, (uintptr_t)block, QR_CALLER);
}

QR_INLINE bool qr_is_well_formed(const struct quarry_request *request, unsigned flags) {
  return request && request->size && qr_is_power_of_two(request->align) &&
         qr_are_flags(request->flags, flags);
}

/* All that quarry_lookup would give as a live block's size. A slab's marks are all that a free
 * reads, so this needs no pin. */
QR_OUTLINE void *qr_zeroed(quarry_t *heap, void *block, size_t size) {
  if (QR_CHECKED) return qr_zero(block, size), block;
  const struct qr_page *page =
      qr_descriptor(qr_span_of(&heap->pool, (uintptr_t)block), qr_page_of((uintptr_t)block));
  unsigned number = (uint8_t)qr_load(&page->tag, QR_RELAXED) / QR_CLASS_SCALE;
  size = number ? heap->classes[number].stride : qr_round_up(size, QR_PAGE);
  qr_zero(block, size);
  return block;
}

QR_INLINE void *qr_alloc_with(quarry_t *heap, const struct quarry_request *request,
                              const void *caller) {
  size_t size = request->size;
  bool is_small =
      QR_FAST_PATHS && size <= QR_PAGE && !request->below && request->align <= qr_min(size, 16);
  void *block = is_small ? qr_alloc_small(heap, size, request)
                         : qr_serve_size(heap, NULL, size, request, caller);
  return block && request->flags & QUARRY_ZERO ? qr_zeroed(heap, block, size) : block;
}

void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request) {
  if (!qr_is_well_formed(request, QUARRY_ZERO | QUARRY_RECLAIM | QUARRY_TRY)) return NULL;
  return qr_alloc_with(heap, request, QR_CALLER);
}

void *quarry_realloc(quarry_t *heap, void *block, const struct quarry_request *request) {
  struct qr_found found;
  struct qr_order order;
  size_t size = block ? qr_layer_verify(heap, NULL, (uintptr_t)block, &found) : 0;
  if ((block && !size) || !qr_is_well_formed(request, QUARRY_RECLAIM | QUARRY_TRY)) return NULL;
  if (!block) return qr_serve_size(heap, NULL, request->size, request, QR_CALLER);
  if (qr_layer_must_fail(heap)) return qr_refuse(heap, NULL);
  QR_IF_CHECKED(struct quarry_request copy; request = qr_with_caller(&copy, request, QR_CALLER);)
  qr_layer_order(heap, NULL, request, &order);
  for (unsigned attempt = 0; order.pages <= QR_MOST_PAGES; attempt++) {
    void *moved = qr_layer_resize(heap, (uintptr_t)block, request, &order, false);
    if (moved) return moved;
    struct qr_entry entry = qr_attempt(heap, &order, request);
    if (entry.block) {
      qr_copy(moved = qr_finish(NULL, &entry), block, qr_min(size, request->size));
      qr_layer_free(heap, NULL, (uintptr_t)block, QR_CHECKED ? request->caller : NULL);
      return moved;
    }
    if (request->flags & QUARRY_TRY) break;
    if ((moved = qr_layer_resize(heap, (uintptr_t)block, request, &order, true))) return moved;
    if (!qr_reclaim(heap, request, attempt)) break;
  }
  return qr_refuse(heap, NULL);
}

bool quarry_lookup(quarry_t *heap, const void *address, struct quarry_block *block) {
  return qr_layer_lookup(heap, (uintptr_t)address, block);
}

void *quarry_page_tag(quarry_t *heap, const void *address) {
  uintptr_t page = qr_page_of((uintptr_t)address);
  struct qr_span *span = qr_span_of(&heap->pool, (uintptr_t)address);
  if (!span || !qr_hands_out(span, page) || !heap->pool.tag_size) return NULL;
  return qr_span_tags(span) + (page - span->first) * heap->pool.tag_size;
}

#endif
