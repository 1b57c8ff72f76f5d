/* The layer between the public calls and the core, in a release build: as thin as it can be.
 * debug.h is its counterpart. No function of either calls a hook, but for on_fault. */
#ifndef QR_RELEASE_H
#define QR_RELEASE_H

#include "../cpu/resize.h"
#include "../inspect/check.h"
#include "../inspect/report.h"

/* Whether the public calls may use the fast paths, which go round this layer. */
#define QR_FAST_PATHS 1
#define QR_CALLER NULL

/* What serves a well-formed request, to a cache or (if that is NULL) to the heap. */
QR_INLINE void qr_layer_order(quarry_t *heap, quarry_cache_t *cache,
                              const struct quarry_request *request, struct qr_order *order) {
  if (cache)
    qr_order_object(cache, order);
  else
    qr_order_block(heap, order, request->size, request->align, request->below);
}

/* One attempt, as qr_take. The caller makes the block live, with qr_layer_hand_out. */
QR_INLINE struct qr_entry qr_layer_take(quarry_t *heap, const struct qr_order *order, bool drain) {
  return qr_take(heap, order, drain);
}

/* The size of a block that may be freed. Any other address is a fault, and gives 0. */
QR_INLINE size_t qr_layer_verify(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                                 struct qr_found *found) {
  enum quarry_status why = qr_locate_start(heap, cache, block, found);
  if (why) qr_raise_for(heap, why, block, found);
  return why ? 0 : found->size;
}

QR_OUTLINE void qr_layer_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                              const void *caller) {
  struct qr_found found;
  (void)caller;
  if (block && qr_layer_verify(heap, cache, block, &found)) qr_give(heap, &found);
}

/* Makes a live block serve a request with no second block, if it can. Returns where it now is. */
QR_INLINE void *qr_layer_resize(quarry_t *heap, uintptr_t block,
                                const struct quarry_request *request, const struct qr_order *order,
                                bool last_resort) {
  struct qr_found found;
  if (qr_locate(heap, block, &found)) return NULL;
  size_t old_size = found.size;
  if (!qr_resize(heap, &found, request->size, order, last_resort)) return NULL;
  if (found.base == block) return (void *)block;
  qr_copy((void *)found.base, (void *)block, qr_min(old_size, qr_address_of(order->pages)));
  qr_resize(heap, &found, request->size, order, false);
  return (void *)found.base;
}

QR_INLINE bool qr_layer_lookup(quarry_t *heap, uintptr_t address, struct quarry_block *block) {
  struct qr_found found;
  if (qr_locate(heap, address, &found)) return false;
  if (block) qr_describe_block(block, found.base, found.size);
  return true;
}

#endif
