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
QR_INLINE void qr_layer_order(quarry_t *heap, quarry_cache_t *cache, size_t size,
                              const struct quarry_request *request, struct qr_order *order) {
  if (cache)
    qr_order_object(cache, order);
  else
    qr_order_block(heap, order, size, request->align, request->below);
}

/* The pages that the block would like to have beyond those of its order. */
QR_INLINE size_t qr_layer_guard_pages(const struct qr_order *order,
                                      const struct quarry_request *request) {
  return (void)order, (void)request, 0;
}

/* From one object of a new cache to the next. */
QR_INLINE size_t qr_layer_stride(quarry_cache_t *cache, size_t align) {
  return (void)align, cache->size;
}

/* One attempt, as qr_take. The caller makes the block live. */
QR_INLINE struct qr_entry qr_layer_take(quarry_t *heap, const struct qr_order *order,
                                        const struct quarry_request *request, bool drain) {
  (void)request;
  return qr_take(heap, order, drain);
}

/* The size of a block that may be freed. Any other address is a fault, and gives 0. */
QR_INLINE size_t qr_layer_verify(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                                 struct qr_found *found) {
  enum quarry_status why = qr_locate_start(heap, cache, block, found);
  if (why) qr_raise_for(heap, why, block, found);
  return why ? 0 : found->size;
}

QR_COLD void qr_layer_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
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
  if (!qr_resize(heap, &found, request->size, request->below, order, last_resort)) return NULL;
  if (found.base == block) return (void *)block;
  qr_copy((void *)found.base, (void *)block, qr_min(old_size, qr_address_of(order->pages)));
  qr_resize(heap, &found, request->size, request->below, order, false);
  return (void *)found.base;
}

QR_INLINE bool qr_layer_lookup(quarry_t *heap, uintptr_t address, struct quarry_block *block) {
  struct qr_found found;
  if (qr_locate(heap, address, &found)) return false;
  if (block) qr_describe_block(block, found.base, found.size);
  return true;
}

QR_INLINE size_t qr_layer_trim(quarry_t *heap, struct qr_class *only) {
  return qr_trim(heap, only);
}

/* For a span that has left the heap, and is about to go to put_pages. */
QR_INLINE void qr_layer_hand_back(quarry_t *heap, struct qr_span *span) { (void)heap, (void)span; }

/* quarry_fail_nth, and whether this allocation is the nth. */
QR_INLINE void qr_layer_fail_nth(quarry_t *heap, uint64_t n) { (void)heap, (void)n; }
QR_INLINE bool qr_layer_must_fail(quarry_t *heap) { return (void)heap, false; }

QR_INLINE void qr_layer_census(quarry_t *heap, struct qr_census *census) {
  qr_take_census(heap, census);
}

QR_INLINE void qr_layer_walk(quarry_t *heap,
                             bool (*visit)(void *context, const struct quarry_block *block),
                             void *context) {
  qr_walk(heap, visit, context);
}

/* What this layer adds to the audit, once the core has passed it, and to the report. */
QR_INLINE enum quarry_status qr_layer_check(quarry_t *heap) { return (void)heap, QUARRY_OK; }
QR_INLINE void qr_layer_report(struct qr_printer *out, quarry_t *heap) { (void)out, (void)heap; }

#endif
