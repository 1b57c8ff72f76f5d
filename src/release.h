/* The release build's layer between the public calls and the core: as thin as it can be. */
#ifndef QR_RELEASE_H
#define QR_RELEASE_H

#include "alloc.h"
#include "check.h"
#include "free.h"

#define QR_DEBUG 0
#define QR_CALLER NULL

QR_INLINE void *qr_alloc_from(quarry_t *heap, size_t size, const void *caller) {
  (void)caller;
  return qr_alloc(heap, size);
}

QR_INLINE void qr_free_from(quarry_t *heap, void *block, const void *caller) {
  (void)caller;
  qr_free(heap, (uintptr_t)block);
}

/* What quarry_lookup would give as the size of the block that starts here, or 0. */
QR_INLINE size_t qr_live_size(quarry_t *heap, const void *block) {
  return qr_block_size(heap, (uintptr_t)block);
}

/* One attempt at a well-formed request. */
QR_INLINE void *qr_attempt(quarry_t *heap, const struct quarry_request *request) {
  return qr_take(heap, request->size, request->align, request->below);
}

#endif
