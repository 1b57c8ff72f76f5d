/* The calls on plain blocks. */
#ifndef QR_BLOCKS_H
#define QR_BLOCKS_H

#include "fast_alloc.h"
#include "fast_free.h"

void *quarry_alloc(quarry_t *heap, size_t size) {
  if (!QR_FAST_PATHS) return size ? qr_serve_for(heap, NULL, size, &qr_plain, QR_CALLER) : NULL;
  if (qr_unlikely(size > QR_PAGE)) return qr_alloc_large(heap, size, &qr_plain);
  return qr_alloc(heap, NULL, size, &qr_plain, QR_BY_SIZE);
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

void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request) {
  if (!qr_is_well_formed(request, QUARRY_ZERO | QUARRY_RECLAIM | QUARRY_TRY)) return NULL;
  if (!QR_FAST_PATHS || request->below)
    return qr_serve_for(heap, NULL, request->size, request, QR_CALLER);
  /* Every class is aligned as well as a size that rounds up to it can ask. */
  size_t last = (request->size - 1) | (request->align - !!request->align);
  if (qr_unlikely(last >= QR_PAGE)) return qr_alloc_large(heap, request->size, request);
  return qr_alloc(heap, NULL, last + 1, request, QR_BY_SIZE);
}

QR_FOR_SIZE void *quarry_realloc(quarry_t *heap, void *block,
                                 const struct quarry_request *request) {
  struct qr_found found;
  struct qr_order order;
  size_t size = block ? qr_layer_verify(heap, NULL, (uintptr_t)block, &found) : 0;
  if ((block && !size) || !qr_is_well_formed(request, QUARRY_RECLAIM | QUARRY_TRY)) return NULL;
  if (!block) return qr_serve_for(heap, NULL, request->size, request, QR_CALLER);
  if (qr_layer_must_fail(heap)) return qr_refuse(heap, NULL);
  QR_IF_CHECKED(struct quarry_request copy;
                request = qr_complete(&copy, request->size, request, QR_CALLER);)
  qr_layer_order(heap, NULL, request->size, request, &order);
  order.size = request->size;
  for (unsigned attempt = 0; order.pages <= QR_MOST_PAGES; attempt++) {
    void *moved = qr_layer_resize(heap, (uintptr_t)block, request, &order, false);
    if (moved) return moved;
    struct qr_entry entry = qr_attempt_apart(heap, &order, request);
    if (entry.block) {
      qr_copy(moved = qr_hand_out(&entry), block, qr_min(size, request->size));
      qr_layer_free(heap, NULL, (uintptr_t)block, QR_CHECKED ? request->caller : NULL);
      return moved;
    }
    if (request->flags & QUARRY_TRY) break;
    if ((moved = qr_layer_resize(heap, (uintptr_t)block, request, &order, true))) return moved;
    if (!qr_reclaim(heap, &order, request, attempt)) break;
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
