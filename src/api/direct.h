/* The layer between the public calls and the core, in a release build: as thin as it can be.
 * debug/debug.h is its counterpart. No function of either calls a hook, but for on_fault. */
#ifndef QR_DIRECT_H
#define QR_DIRECT_H

#include "../cpu/give.h"
#include "../cpu/resize.h"
#include "../inspect/report.h"
#include "../inspect/verdict.h"

/* Whether the public calls may use the fast paths, which go round this layer. */
#define QR_FAST_PATHS 1
#define QR_CALLER NULL

/* quarry_fail_nth, and whether this allocation is the nth. */
static void qr_layer_fail_nth(quarry_t *heap, uint64_t n) {
  (void)heap;
  (void)n;
}

static bool qr_layer_must_fail(quarry_t *heap) {
  (void)heap;
  return false;
}

/* ---- Allocating ---- */

/* From one object of a new cache to the next. */
static size_t qr_layer_stride(quarry_cache_t *cache, size_t align) {
  (void)align;
  return cache->size;
}

/* What serves a well-formed request for a plain block. */
static void qr_layer_need_block(quarry_t *heap, struct qr_need *need,
                                const struct quarry_request *request) {
  qr_need_block(heap, need, request->size, request->align, request->below);
}

/* The pages that a block would like to have beyond those that it needs. */
static size_t qr_layer_guard_pages(const struct qr_need *need,
                                   const struct quarry_request *request) {
  (void)need;
  (void)request;
  return 0;
}

/* One attempt, as qr_take. */
static void *qr_layer_take(quarry_t *heap, struct qr_need *need,
                           const struct quarry_request *request) {
  (void)request;
  return qr_take(heap, need);
}

/* The size that quarry_lookup reports of the block that a need gets. */
static size_t qr_layer_usable_size(const struct qr_need *need,
                                   const struct quarry_request *request) {
  (void)request;
  return need->cls ? qr_block_size(need->cls) : qr_address_of(need->want.pages);
}

/* ---- Finding and freeing ---- */

/* The size of a block that may be freed. Any other address is a fault, and gives 0. */
static size_t qr_layer_verify(quarry_t *heap, uintptr_t block) {
  struct qr_found found;
  return qr_find_block(heap, NULL, block, &found) ? found.size : 0;
}

/* The slow path of every free. */
QR_OUTLINE void qr_layer_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                              const void *caller) {
  struct qr_found found;
  (void)caller;
  if (block && qr_find_block(heap, cache, block, &found)) qr_give(heap, &found);
}

static bool qr_layer_lookup(quarry_t *heap, uintptr_t address, struct quarry_block *block) {
  struct qr_found found;
  if (qr_locate(heap, address, &found) != QUARRY_OK) return false;
  if (block) qr_describe_block(block, found.base, found.size);
  return true;
}

/* ---- Resizing and splitting ---- */

/* One attempt to make a live block serve a request with no second block. Returns where it now is,
 * or NULL. */
static void *qr_layer_resize(quarry_t *heap, uintptr_t block, const struct qr_need *need,
                             const struct quarry_request *request) {
  struct qr_found found;
  if (qr_locate(heap, block, &found) != QUARRY_OK) return NULL;
  if (qr_is_whole_pages(&found)) return qr_resize_pages(heap, &found, need);
  bool fits = !qr_is_cache(found.cls) && request->size <= found.size &&
              qr_is_placed(block, found.size, need->block_align, request->below);
  return fits ? (void *)block : NULL;
}

/* Cuts a block in two after size bytes, if it is one that can be. */
static bool qr_layer_split(quarry_t *heap, uintptr_t block, size_t size) {
  struct qr_found found;
  struct qr_run run;
  if (!qr_find_block(heap, NULL, block, &found)) return false;
  if (!qr_is_whole_pages(&found) || !qr_is_cut_inside(size, found.size)) return false;
  qr_run_init(&run, &heap->pool, block, found.size);
  uintptr_t irq = qr_pool_begin(&heap->pool);
  qr_run_split(heap, &run, run.first + size / QR_PAGE);
  qr_pool_end(&heap->pool, irq);
  return true;
}

/* ---- Giving memory back ---- */

/* Drains one class, or all if that is NULL. Says how many pages came back. */
static size_t qr_layer_drain(quarry_t *heap, const struct qr_class *only) {
  uintptr_t irq = quarry_port_irq_save();
  size_t pages = qr_stop_and_drain(heap, only);
  quarry_port_irq_restore(irq);
  return pages;
}

/* Marks a free object, whose slab is about to be given up, as never constructed. Returns it, for
 * the caller to destruct and wipe. */
static void *qr_layer_end_object(quarry_cache_t *cache, uintptr_t start, uint8_t *mark) {
  qr_store(mark, cache->cls.first_mark, QR_RELAXED);
  return (void *)start;
}

/* For a span that has left the heap, and is about to go to put_pages. */
static void qr_layer_hand_back(quarry_t *heap, struct qr_span *span) {
  (void)heap;
  (void)span;
}

/* ---- The whole heap ---- */

static void qr_layer_census(quarry_t *heap, struct qr_census *census) {
  qr_take_census(heap, census);
}

/* False if visit has said to stop. */
static bool qr_walk_stretch(const struct qr_stretch *at,
                            bool (*visit)(void *context, const struct quarry_block *block),
                            void *context) {
  struct quarry_block block;
  qr_describe_block(&block, qr_address_of(at->first), qr_address_of(at->stop - at->first));
  if (at->use == QR_IN_BLOCK) return visit(context, &block);
  for (size_t i = at->first_block; i < at->stop_block; i++) {
    block.base = (void *)(at->slab->base + i * at->slab->cls->stride);
    block.size = qr_block_size(at->slab->cls);
    if (qr_is_live(&at->slab->marks[i]) && !visit(context, &block)) return false;
  }
  return true;
}

/* Visits each live block of a heap at rest. */
static void qr_layer_walk(quarry_t *heap,
                          bool (*visit)(void *context, const struct quarry_block *block),
                          void *context) {
  struct qr_slice slice;
  struct qr_stretch at;
  qr_slice_init(&slice);
  while (qr_slice_next(&heap->pool, &slice))
    QR_FOR_EACH_STRETCH (&slice, at)
      if (!qr_walk_stretch(&at, visit, context)) return;
}

/* What this layer adds to the audit, once the core has passed it, and to the report. */

static enum quarry_status qr_layer_check(quarry_t *heap) {
  (void)heap;
  return QUARRY_OK;
}

static void qr_layer_report(struct qr_printer *out, quarry_t *heap) {
  (void)out;
  (void)heap;
}

#endif
