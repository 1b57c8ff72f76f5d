/* The release build's layer between the public calls and the core: as thin as it can be.
 * debug.h is its counterpart. */
#ifndef QR_RELEASE_H
#define QR_RELEASE_H

#include "alloc.h"
#include "check.h"
#include "free.h"
#include "report.h"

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
QR_INLINE void *qr_attempt(quarry_t *heap, const struct quarry_request *request,
                           const void *caller) {
  (void)caller;
  return qr_take(heap, request->size, request->align, request->below);
}

/* Counts a failed request, and returns NULL. */
QR_INLINE void *qr_refuse(quarry_t *heap) { return qr_fail(heap); }

/* As qr_live_size, but a block that may not be freed is a fault. */
QR_INLINE size_t qr_vet(quarry_t *heap, const void *block) {
  size_t size = qr_live_size(heap, block);
  if (!size) qr_bad_block(heap, block);
  return size;
}

/* Makes a vetted block serve a request without moving, if it can. */
QR_INLINE bool qr_refit(quarry_t *heap, void *block, size_t old_size,
                        const struct quarry_request *request, const void *caller,
                        bool last_resort) {
  (void)caller;
  return qr_resize(heap, (uintptr_t)block, old_size, request, last_resort);
}

QR_INLINE bool qr_find(quarry_t *heap, const void *address, struct quarry_block *block) {
  return qr_locate(heap, (uintptr_t)address, block) == QUARRY_OK;
}

/* Of a frozen heap. */
QR_INLINE enum quarry_status qr_verdict(quarry_t *heap) {
  return qr_check(heap) ? QUARRY_OK : QUARRY_CORRUPT;
}

#define qr_visit_blocks qr_walk

/* What only a padded build has. */
#define qr_doom(heap, n) ((void)(heap), (void)(n))
#define qr_is_doomed(heap) false
#define qr_empty_quarantine(heap) 0
#define qr_recount(heap, census) ((void)0)
#define qr_report_debug(out, heap) ((void)0)

#endif
