/* Resizing and splitting a block in a checked build. */
#ifndef QR_RESHAPE_H
#define QR_RESHAPE_H

#include "debug.h"

/* Labels a resized slot with a request's size, of which the first bytes are retained. */
static void qr_relabel(struct qr_call *call, struct qr_checked *at, size_t size, size_t retained) {
  qr_slot_open(&at->slot, qr_lead_of(&at->slot), size, retained, &call->site);
  qr_count_in(&call->heap->pool.shadow, at);
}

/* A block in a slab loses its padding only in the last attempt. */
static bool qr_resize_in_slab(struct qr_call *call, struct qr_checked *at,
                              const struct qr_need *need, const struct quarry_request *request) {
  uintptr_t block = qr_user_start(&at->slot);
  size_t size = request->size;
  size_t space = at->slot.extent - qr_lead_of(&at->slot);
  if (size > space || (space - size < QR_LEAST_PAD && !qr_is_last_attempt(need, request)))
    return false;
  if (!qr_is_placed(block, size, qr_alignment(size, request->align), request->below)) return false;
  size_t retained = qr_min(size, qr_user_size(&at->slot));
  qr_count_out(&call->heap->pool.shadow, at);
  qr_wipe_lost(call->heap, at, retained);
  qr_relabel(call, at, size, retained);
  return true;
}

/* Makes a slot the start of a run that it has been extended to, and moves its block there. The
 * pages that it gains are checked, and those that it loses are watched. */
static void qr_move_into_run(struct qr_call *call, struct qr_checked *at, struct qr_run *run,
                             size_t pages, size_t size) {
  struct qr_shadow *shadow = &call->heap->pool.shadow;
  struct qr_slot *slot = &at->slot;
  uintptr_t start = qr_address_of(run->first);
  size_t extent = qr_address_of(pages);
  size_t below = slot->start - start;
  size_t shared = extent - below; /* from the old start to the new end */
  size_t retained = qr_min(size, qr_user_size(slot));
  qr_count_out(shadow, at);
  qr_shadow_check(shadow, run->span, start, below);
  qr_shadow_check(shadow, run->span, slot->start + slot->extent,
                  qr_sub_or_zero(shared, slot->extent));
  if (below) {
    qr_unpoison(start, retained);
    qr_copy((void *)start, (void *)slot->start, retained);
  }
  qr_wipe_lost(call->heap, at, qr_sub_or_zero(retained, below));
  if (shared < slot->extent) qr_slot_close(at, shared, &call->site);
  qr_run_cut(call->heap, run, run->first + pages);
  slot->start = start;
  slot->extent = extent;
  qr_relabel(call, at, size, retained);
}

/* One attempt with the gate locked throughout. A block loses its guard page only in the last. */
static bool qr_resize_run_slot(struct qr_call *call, struct qr_checked *at,
                               const struct qr_need *need, const struct quarry_request *request) {
  struct qr_pool *pool = &call->heap->pool;
  struct qr_need padded;
  struct qr_run run;
  qr_copy(&padded, need, sizeof padded);
  if (!need->drains && (qr_has_guard_page(&at->slot) || qr_may_guard(pool)))
    padded.want.pages += qr_layer_guard_pages(need, request);
  qr_run_init(&run, pool, at->slot.start, at->slot.extent);
  if (!qr_try_to_extend(call->heap, &run, &padded)) return false;
  qr_move_into_run(call, at, &run, padded.want.pages, request->size);
  return true;
}

static void *qr_layer_resize(quarry_t *heap, uintptr_t block, const struct qr_need *need,
                             const struct quarry_request *request) {
  struct qr_call call;
  struct qr_checked at;
  bool resized = false;
  qr_call_begin(&call, heap, request->caller);
  /* Whatever lets other CPUs in may cost the block its guard page, so it is found anew each time.
   */
  for (bool again = true; again && !resized;) {
    if (need->drains) qr_empty_quarantine(&call, NULL);
    if (qr_find_slot(heap, block, &at) != QUARRY_OK || at.cache) break;
    if (at.slot.kind != QR_RUN_SLOT) {
      resized = qr_resize_in_slab(&call, &at, need, request);
      break;
    }
    struct qr_run run;
    qr_run_init(&run, &heap->pool, at.slot.start, at.slot.extent);
    resized = qr_resize_run_slot(&call, &at, need, request);
    again = !resized && need->drains && qr_clear_the_way(&call, &need->want, &run);
  }
  qr_call_end(&call);
  return resized ? (void *)qr_user_start(&at.slot) : NULL;
}

/* The first part has no padding. The second gets the old block's, and both keep its call site. */
static void qr_split_slot(quarry_t *heap, struct qr_checked *at, size_t size) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_slot *slot = &at->slot;
  struct qr_run run;
  qr_run_init(&run, &heap->pool, slot->start, slot->extent);
  qr_count_out(shadow, at);
  qr_lock_pool(&heap->pool);
  qr_run_split(heap, &run, run.first + size / QR_PAGE);
  qr_unlock_pool(&heap->pool);

  slot->start += size;
  slot->extent -= size;
  qr_slot_store(slot, 0);
  qr_count_in(shadow, at);

  slot->start -= size;
  slot->extent = size;
  slot->label.slack = 0;
  qr_slot_store(slot, 0);
}

static bool qr_layer_split(quarry_t *heap, uintptr_t block, size_t size) {
  struct qr_call call;
  struct quarry_fault fault;
  struct qr_checked at;
  qr_call_begin_anywhere(&call, heap);
  bool is_good = qr_may_free(heap, NULL, block, &at, &fault);
  bool splits =
      is_good && at.slot.kind == QR_RUN_SLOT && qr_is_cut_inside(size, qr_user_size(&at.slot));
  if (splits) qr_split_slot(heap, &at, size);
  qr_call_end(&call);
  if (!is_good) qr_raise(heap, &fault);
  return splits;
}

#endif
