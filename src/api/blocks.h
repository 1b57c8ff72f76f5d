/* The calls on plain blocks. To follow an allocation or a free, start here. */
#ifndef QR_BLOCKS_H
#define QR_BLOCKS_H

#include "fast_alloc.h"
#include "fast_free.h"

/* Rounds a request's size up to its alignment. A class is aligned as well as any size that maps to
 * it, so the class of the result meets both. If there is no such class, the result is just above a
 * page, and never wraps. */
QR_INLINE size_t qr_rounded_size(const struct quarry_request *request) {
  size_t align_mask = qr_max(request->align, 1) - 1;
  return qr_min((request->size - 1) | align_mask, QR_PAGE) + 1;
}

void *quarry_alloc(quarry_t *heap, size_t size) {
  if (!QR_FAST_PATHS) return qr_serve(heap, NULL, size, &qr_plain, QR_CALLER);
  if (qr_unlikely(size > QR_PAGE)) return qr_alloc_large(heap, size, &qr_plain);
  return qr_alloc_small(heap, size, size, &qr_plain);
}

void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request) {
  if (!qr_is_well_formed(request, QR_ALL_FLAGS)) return NULL;
  if (!QR_FAST_PATHS || request->below)
    return qr_serve(heap, NULL, request->size, request, QR_CALLER);
  size_t rounded = qr_rounded_size(request);
  if (qr_unlikely(rounded > QR_PAGE)) return qr_alloc_large(heap, request->size, request);
  return qr_alloc_small(heap, request->size, rounded, request);
}

void quarry_free(quarry_t *heap, void *block) {
  if (QR_FAST_PATHS)
    qr_free_block(heap, (uintptr_t)block);
  else
    qr_layer_free(heap, NULL, (uintptr_t)block, QR_CALLER);
}

QR_RARE void *quarry_split(quarry_t *heap, void *block, size_t size) {
  if (!block || !qr_layer_split(heap, (uintptr_t)block, size)) return NULL;
  return (char *)block + size;
}

bool quarry_lookup(quarry_t *heap, const void *address, struct quarry_block *block) {
  return qr_layer_lookup(heap, (uintptr_t)address, block);
}

void *quarry_page_tag(quarry_t *heap, const void *address) {
  size_t tag_size = heap->pool.tag_size;
  struct qr_span *span = tag_size ? qr_span_at(&heap->pool, (uintptr_t)address) : NULL;
  if (!span) return NULL;
  return (void *)(qr_span_tags(span) + (qr_page_of((uintptr_t)address) - span->first) * tag_size);
}

#endif
