/* Quarry: a memory allocator for multi-CPU kernels. This is its one translation unit.
 *
 *   quarry.c                  the public calls
 *   alloc, free, steal        the fast paths, and what happens when they fail
 *   cache, spare              what a CPU keeps: hints, slabs and runs
 *   slab                      32 KB of one class, and its bitmaps
 *   pool, run, region, tree   whole pages, under one lock
 *   lock, layout, atomic, bits
 *
 * Each part uses only those below it. fault, survey, check and report stand beside them. */
#include "quarry.h"

#include "quarry_port.h"

#include "init.h"
#include "release.h"
#include "report.h"

#ifdef QR_INSPECT
#include "inspector.h"
#endif

void *quarry_alloc(quarry_t *heap, size_t size) { return qr_alloc_from(heap, size, QR_CALLER); }

void quarry_free(quarry_t *heap, void *block) { qr_free_from(heap, block, QR_CALLER); }

static inline bool qr_is_well_formed(const struct quarry_request *request, unsigned flags) {
  return request && request->size && qr_is_power_of_two(request->align) &&
         !(request->flags & ~flags);
}

/* After a failed attempt, which has drained every cache: whether to make another. */
static inline bool qr_reclaim(quarry_t *heap, const struct quarry_request *request,
                              unsigned attempt) {
  return request->flags & QUARRY_RECLAIM && heap->config.reclaim &&
         heap->config.reclaim(heap->config.context, request, attempt);
}

void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request) {
  if (!qr_is_well_formed(request, QUARRY_ZERO | QUARRY_RECLAIM)) return NULL;
  void *block;
  for (unsigned attempt = 0; !(block = qr_attempt(heap, request)); attempt++)
    if (!qr_reclaim(heap, request, attempt)) return qr_fail(heap);
  if (request->flags & QUARRY_ZERO) qr_zero(block, qr_live_size(heap, block));
  return block;
}

void *quarry_realloc(quarry_t *heap, void *block, const struct quarry_request *request) {
  size_t size = qr_live_size(heap, block);
  if (block && !size) {
    qr_bad_block(heap, block);
    return NULL;
  }
  if (!qr_is_well_formed(request, QUARRY_RECLAIM)) return NULL;
  if (!block) return quarry_alloc_with(heap, request);
  for (unsigned attempt = 0;; attempt++) {
    if (qr_resize(heap, (uintptr_t)block, size, request)) return block;
    void *moved = qr_attempt(heap, request);
    if (moved) {
      qr_copy(moved, block, qr_min(size, qr_live_size(heap, moved)));
      qr_free_from(heap, block, QR_CALLER);
      return moved;
    }
    /* The drain may have freed the pages behind the block. */
    if (qr_resize(heap, (uintptr_t)block, size, request)) return block;
    if (!qr_reclaim(heap, request, attempt)) return qr_fail(heap);
  }
}

bool quarry_lookup(quarry_t *heap, const void *address, struct quarry_block *block) {
  struct quarry_block found;
  if (qr_locate(heap, (uintptr_t)address, &found) != QUARRY_OK) return false;
  if (block) qr_copy(block, &found, sizeof found);
  return true;
}

void *quarry_page_tag(quarry_t *heap, const void *address) {
  struct qr_region *region = qr_region_handing_out(heap, (uintptr_t)address);
  size_t size = heap->config.page_tag_size;
  if (!region || !size) return NULL;
  return region->tags + (qr_page_of((uintptr_t)address) - region->first_page) * size;
}

size_t quarry_trim(quarry_t *heap) {
  uintptr_t irq = quarry_port_irq_save();
  qr_seize_all(heap);
  size_t held = heap->held;
  qr_drain_all(heap);
  size_t returned = held - heap->held;
  qr_release_all(heap);
  quarry_port_irq_restore(irq);
  return returned * QR_PAGE;
}

static uint64_t qr_stat_by_census(quarry_t *heap, enum quarry_metric metric) {
  struct qr_census census;
  uintptr_t irq = qr_freeze(heap);
  uint64_t total = qr_total_bytes(heap);
  qr_take_census(heap, &census);
  qr_thaw(heap, irq);
  if (metric == QUARRY_BYTES_LIVE) return census.live_bytes;
  if (metric == QUARRY_BYTES_FREE) return census.free_bytes;
  if (metric == QUARRY_BLOCKS_LIVE) return census.live_blocks;
  return total - census.live_bytes - census.free_bytes;
}

uint64_t quarry_stat(quarry_t *heap, enum quarry_metric metric) {
  if ((unsigned)metric > QUARRY_FAILED_ALLOCS) return 0;
  if (metric != QUARRY_BYTES_TOTAL && metric != QUARRY_FAILED_ALLOCS)
    return qr_stat_by_census(heap, metric);
  uintptr_t irq = quarry_port_irq_save();
  qr_lock_pool(heap);
  uint64_t value = metric == QUARRY_BYTES_TOTAL ? qr_total_bytes(heap) : heap->failures;
  qr_unlock_pool(heap);
  quarry_port_irq_restore(irq);
  return value;
}

enum quarry_status quarry_check(quarry_t *heap) {
  uintptr_t irq = qr_freeze(heap);
  bool sound = qr_check(heap);
  qr_thaw(heap, irq);
  return sound ? QUARRY_OK : QUARRY_CORRUPT;
}

void quarry_walk(quarry_t *heap, bool (*visit)(void *context, const struct quarry_block *block),
                 void *context) {
  qr_walk(heap, visit, context);
}

void quarry_fail_nth(quarry_t *heap, uint64_t n) { (void)heap, (void)n; }
