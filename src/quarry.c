/* Quarry: a memory allocator for multi-CPU kernels. This is its one translation unit.
 *
 *   quarry.c                  the public calls
 *   release or debug          the layer between them and the core
 *   alloc, free, steal        the fast paths, and what happens when they fail
 *   cache, spare, home        what a CPU keeps: hints, slabs and runs
 *   slab                      32 KB of one class, and its bitmaps
 *   pool, run, region, tree   whole pages, under one lock
 *   lock, layout, atomic, bits
 *
 * Each part uses only those below it. fault, survey, check and report stand beside them. */
#include "quarry.h"

#include "alloc.h"
#include "check.h"
#include "free.h"
#include "init.h"
#include "report.h"

#if QR_DEBUG || QR_ASAN
#include "debug.h"
#else
#include "release.h"
#endif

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

static void *qr_alloc_with(quarry_t *heap, const struct quarry_request *request,
                           const void *caller) {
  if (!qr_is_well_formed(request, QUARRY_ZERO | QUARRY_RECLAIM)) return NULL;
  if (qr_is_doomed(heap)) return qr_refuse(heap);
  if (QR_DEBUG && request->caller) caller = request->caller;
  void *block;
  for (unsigned attempt = 0; !(block = qr_attempt(heap, request, caller)); attempt++)
    if (!qr_reclaim(heap, request, attempt)) return qr_refuse(heap);
  if (request->flags & QUARRY_ZERO) qr_zero(block, qr_live_size(heap, block));
  return block;
}

void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request) {
  return qr_alloc_with(heap, request, QR_CALLER);
}

void *quarry_realloc(quarry_t *heap, void *block, const struct quarry_request *request) {
  size_t size = block ? qr_vet(heap, block) : 0;
  if ((block && !size) || !qr_is_well_formed(request, QUARRY_RECLAIM)) return NULL;
  if (!block) return qr_alloc_with(heap, request, QR_CALLER);
  if (qr_is_doomed(heap)) return qr_refuse(heap);
  const void *caller = QR_DEBUG && request->caller ? request->caller : QR_CALLER;
  for (unsigned attempt = 0;; attempt++) {
    if (qr_refit(heap, block, size, request, caller, false)) return block;
    void *moved = qr_attempt(heap, request, caller);
    if (moved) {
      qr_copy(moved, block, qr_min(size, qr_live_size(heap, moved)));
      qr_free_from(heap, block, caller);
      return moved;
    }
    /* Other CPUs may have parked the pages behind the block. */
    if (qr_refit(heap, block, size, request, caller, true)) return block;
    if (!qr_reclaim(heap, request, attempt)) return qr_refuse(heap);
  }
}

bool quarry_lookup(quarry_t *heap, const void *address, struct quarry_block *block) {
  struct quarry_block found;
  if (!qr_find(heap, address, &found)) return false;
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
  uintptr_t irq = qr_gate_close(heap);
  size_t returned = qr_empty_quarantine(heap);
  qr_seize_all(heap);
  size_t held = heap->held;
  qr_drain_all(heap);
  returned += held - heap->held;
  qr_release_all(heap);
  qr_gate_open(heap, irq);
  return returned * QR_PAGE;
}

/* Returns the total size, as it was at the census. */
QR_OUTLINE uint64_t qr_survey(quarry_t *heap, struct qr_census *census) {
  uintptr_t irq = qr_freeze(heap);
  uint64_t total = qr_total_bytes(heap);
  qr_take_census(heap, census);
  qr_recount(heap, census);
  qr_thaw(heap, irq);
  return total;
}

static uint64_t qr_stat_by_census(quarry_t *heap, enum quarry_metric metric) {
  struct qr_census census;
  uint64_t total = qr_survey(heap, &census);
  if (metric == QUARRY_BYTES_LIVE) return census.live_bytes;
  if (metric == QUARRY_BYTES_FREE) return census.free_bytes;
  if (metric == QUARRY_BLOCKS_LIVE) return census.live_blocks;
  return total - census.live_bytes - census.free_bytes;
}

uint64_t quarry_stat(quarry_t *heap, enum quarry_metric metric) {
  if ((unsigned)metric > QUARRY_FAILED_ALLOCS) return 0;
  if (metric != QUARRY_BYTES_TOTAL && metric != QUARRY_FAILED_ALLOCS)
    return qr_stat_by_census(heap, metric);
  uintptr_t irq = qr_gate_close(heap);
  qr_lock_pool(heap);
  uint64_t value = metric == QUARRY_BYTES_TOTAL ? qr_total_bytes(heap) : heap->failures;
  qr_unlock_pool(heap);
  qr_gate_open(heap, irq);
  return value;
}

enum quarry_status quarry_check(quarry_t *heap) {
  uintptr_t irq = qr_freeze(heap);
  enum quarry_status status = qr_verdict(heap);
  qr_thaw(heap, irq);
  return status;
}

void quarry_walk(quarry_t *heap, bool (*visit)(void *context, const struct quarry_block *block),
                 void *context) {
  qr_visit_blocks(heap, visit, context);
}

void quarry_report(quarry_t *heap, void (*write)(void *context, const char *text), void *context) {
  struct qr_census census;
  struct qr_printer out;
  out.write = write;
  out.context = context;
  qr_line_clear(&out.line);
  qr_report_totals(&out, (size_t)(qr_survey(heap, &census) >> 10), &census);
  qr_report_classes(&out, &census);
  qr_report_pool(&out, &census);
  qr_report_cpus(&out, heap);
  qr_report_debug(&out, heap);
}

void quarry_fail_nth(quarry_t *heap, uint64_t n) { qr_doom(heap, n); }
