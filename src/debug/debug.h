/* The layer between the public calls and the core in a checked build; api/direct.h says what each
 * function does. Under ASan alone it pads, quarantines and poisons. The debug build adds junk, call
 * sites, quarry_fail_nth and assertions. Each part uses only those below it:
 *
 *   debug/reshape                resizing and splitting
 *   debug/debug                  allocating and freeing
 *   debug/tour                   the walk, the figures, the audit and the report
 *   debug/call                   the gate around a call, and work in slices
 *   debug/quarantine             withholding memory, and giving it back
 *   debug/slot                   making a block live, checking it, and freeing it
 *   page/shadow, page/note       what each page holds or held, and watching it once it is free
 *   base/gate, junk, poison
 *
 * What checking costs. The debug build and ASan lay blocks out alike, and align them as a release
 * build does.
 * - A small block has a label of 32 bytes before it, or its alignment if that is more, and at least
 *   16 bytes after it. The sum is rounded up to a class, so 1 byte takes 64, and 64 bytes take 256.
 * - Where that sum is above 2 KB, the block takes whole pages, with at least 16 bytes after it. So
 *   4 KB takes a second page, its guard page.
 * - An object is laid out as a small block, at any size. The sum is rounded up to a multiple of 32,
 *   or of the alignment if that is more, so 40 bytes take 96, and an aligned page takes three.
 * - The notes take 2% more of each region and piece. The smallest heap is the same.
 * - quarry_lookup and QUARRY_BYTES_LIVE give the requested sizes. Padding counts as overhead, and
 *   the quarantine as free. quarry_trim and quarry_release empty the quarantine, while a cache's
 *   trim or destroy takes only that cache's objects out of it.
 * - The gate is held even for QUARRY_TRY, but no hook runs under it. In the debug build, interrupts
 *   stay masked while a whole block is filled or checked, and quarry_check reads all freed memory.
 *
 * Junk cannot watch an object that keeps its contents. A freed constructed object has a checksum
 * instead, and is poisoned. A type-stable one is not watched, and ASan leaves it open until its
 * cache is trimmed. Both are still padded and quarantined.
 *
 * What it misses, beyond the list in docs/debugging.md:
 * - An overflow of the first part of a split, until the second part is freed.
 * - Without ASan: a write of the very byte that was there; a write to pages that were never used;
 *   and a write to a freed constructed object whose slab goes back to the pool before quarry_check,
 *   an allocation or a destructor looks at it. One allocation reports only the first damage.
 * - A write into a slab's header, or into other bookkeeping that has moved into freed pages. That
 *   shows as CORRUPT, if at all.
 *
 * quarry_realloc counts as the allocator of its result, and as the freer of what it gives up. */
#ifndef QR_DEBUG_H
#define QR_DEBUG_H

#include "../inspect/verdict.h"
#include "call.h"
#include "tour.h"

#define QR_FAST_PATHS 0
#define QR_CALLER __builtin_return_address(0)

static void qr_layer_fail_nth(quarry_t *heap, uint64_t n) {
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  heap->pool.shadow.countdown = n;
  qr_gate_unlock(&heap->pool.gate, irq);
}

static bool qr_layer_must_fail(quarry_t *heap) {
  if (!QR_DEBUG) return false;
  struct qr_call call;
  uint64_t *countdown = &heap->pool.shadow.countdown;
  qr_call_begin(&call, heap, NULL);
  bool fails = *countdown == 1;
  if (*countdown) *countdown -= 1;
  qr_gate_unlock(&heap->pool.gate, call.irq);
  return fails;
}

/* ---- Allocating ---- */

/* What a slab's slot has before a plain block: space for the label, and the alignment. */
static size_t qr_lead_for(const struct quarry_request *request) {
  return qr_max(qr_alignment(request->size, request->align), QR_LEAST_LEAD);
}

static size_t qr_layer_stride(quarry_cache_t *cache, size_t align) {
  cache->lead = qr_max(align, QR_LEAST_LEAD);
  return cache->lead + qr_round_up(cache->size + QR_LEAST_PAD, cache->lead);
}

/* A need is for the least that would do, so it has no guard page. */
static void qr_layer_need_block(quarry_t *heap, struct qr_need *need,
                                const struct quarry_request *request) {
  size_t size = request->size;
  size_t lead = qr_lead_for(request);
  /* A slot of over half a page would take most of one anyway, so it gets a page. It asks for one
   * byte less, since a power of two would be aligned to itself. */
  if (!request->below && size < QR_PAGE && lead + size + QR_LEAST_PAD <= QR_PAGE / 2)
    qr_need_block(heap, need, lead + size + QR_LEAST_PAD, lead, 0);
  else
    qr_need_block(heap, need, qr_max(size, QR_PAGE - 1), qr_alignment(size, request->align),
                  request->below);
}

/* Only a plain block has an alignment in its need. */
static size_t qr_layer_guard_pages(const struct qr_need *need,
                                   const struct quarry_request *request) {
  return need->block_align && need->want.pages * QR_PAGE - request->size < QR_LEAST_PAD;
}

/* As qr_take, with a guard page after the block. */
static void *qr_take_guarded(quarry_t *heap, struct qr_need *need) {
  struct qr_need padded;
  qr_copy(&padded, need, sizeof padded);
  padded.cls = NULL;
  padded.want.pages++;
  void *block = qr_take(heap, &padded);
  need->is_raw = false;
  return block;
}

/* Whether no harder attempt follows this one, a hook's help aside. */
static bool qr_is_last_attempt(const struct qr_need *need, const struct quarry_request *request) {
  return need->drains || request->flags & (QUARRY_TRY | QUARRY_NO_DRAIN);
}

/* Guard pages that urgent blocks have taken from the reserve leave less for other requests. Any
 * guard page makes up for that, wherever it lies. This is only for a single page: longer requests
 * would trade the reserve's runs for scattered pages. */
static void qr_refill_reserve(struct qr_call *call, const struct qr_want *want) {
  struct qr_pool *pool = &call->heap->pool;
  size_t needed = want->must_leave + 1;
  struct qr_want any;
  qr_want_init(&any, 0);
  if (!want->must_leave || want->pages > 1) return;
  if (pool->free_pages + pool->shadow.guard_pages < needed) return;
  while (pool->free_pages < needed)
    if (!qr_clear_the_way(call, &any, NULL)) break;
}

/* A request's last attempt gives up ever more checking before it fails: the quarantine, the new
 * block's guard page, and another block's. The new block also goes without its guard page if the
 * piece that was borrowed for it has none to spare. */
static void *qr_take_slot(struct qr_call *call, struct qr_need *need,
                          const struct quarry_request *request) {
  quarry_t *heap = call->heap;
  bool guards = qr_layer_guard_pages(need, request) && qr_may_guard(&heap->pool);
  bool is_last = qr_is_last_attempt(need, request);
  void *slot = NULL;
  if (!need->drains) slot = guards ? qr_take_guarded(heap, need) : qr_take(heap, need);
  if (!slot && guards && need->want.piece) slot = qr_take(heap, need);
  if (slot || !is_last) return slot;

  qr_empty_quarantine(call, NULL);
  if (guards) slot = qr_take_guarded(heap, need);
  if (!slot) slot = qr_take(heap, need);
  if (slot || !heap->pool.shadow.guard_pages) return slot;

  /* The search lets other CPUs in, so whatever it finds, the attempt has to be made again. One page
   * may not be enough, since the pool also has to keep its reserve. */
  bool has_cleared = true;
  while (!slot && has_cleared) {
    has_cleared = qr_clear_the_way(call, &need->want, NULL);
    qr_refill_reserve(call, &need->want);
    qr_empty_quarantine(call, NULL);
    slot = qr_take(heap, need);
  }
  return slot;
}

/* Checks what a slot from the core holds, and returns the block that it makes there. */
static void *qr_open_slot(struct qr_call *call, uintptr_t start, const struct qr_need *need,
                          const struct quarry_request *request) {
  struct qr_pool *pool = &call->heap->pool;
  struct qr_span *span = qr_span_at(pool, start);
  struct qr_checked at;
  struct qr_slot *slot = &at.slot;
  struct qr_found found;
  size_t lead = 0;
  qr_locate_slot(call->heap, start, &found);
  qr_checked_at(span, start, &at);
  at.raw = need->is_raw;
  if (qr_is_whole_pages(&found)) {
    slot->kind = QR_RUN_SLOT;
    slot->start = start;
    slot->extent = found.size;
  } else {
    lead = at.cache ? at.cache->lead : qr_lead_for(request);
  }
  qr_shadow_check(&pool->shadow, span, start, slot->extent);
  qr_check_freed_object(&at, &pool->shadow.pending);
  bool is_intact = slot->kind == QR_INTACT_SLOT && !need->is_raw;
  qr_slot_open(slot, lead, request->size, is_intact ? request->size : 0, &call->site);
  qr_count_in(&pool->shadow, &at);
  return (void *)(start + lead);
}

static void *qr_layer_take(quarry_t *heap, struct qr_need *need,
                           const struct quarry_request *request) {
  struct qr_call call;
  qr_call_begin(&call, heap, request->caller);
  void *block = qr_take_slot(&call, need, request);
  if (block && !need->record_bytes) block = qr_open_slot(&call, (uintptr_t)block, need, request);
  qr_call_end(&call);
  return block;
}

static size_t qr_layer_usable_size(const struct qr_need *need,
                                   const struct quarry_request *request) {
  (void)need;
  return request->size;
}

/* ---- Finding and freeing ---- */

/* OK if a live block holds an address; else FOREIGN, NOT_LIVE, or CORRUPT for a slot that has lost
 * its label. The slot is labelled only if the address is in its block, live or freed. */
static enum quarry_status qr_find_slot(quarry_t *heap, uintptr_t address, struct qr_checked *at) {
  struct qr_slot *slot = &at->slot;
  struct qr_span *span = qr_span_at(&heap->pool, address);
  slot->labelled = false;
  if (!span) return qr_fault_outside_pages(&heap->pool, address);
  qr_checked_at(span, address, at);
  if (at->live && !slot->labelled) return QUARRY_CORRUPT;
  bool is_in_padding = address - qr_user_start(slot) >= qr_user_size(slot);
  bool label_is_stale = at->live == slot->label.freed;
  if (is_in_padding || label_is_stale) slot->labelled = false;
  return at->live && slot->labelled ? QUARRY_OK : QUARRY_NOT_LIVE;
}

/* Whether a block may be freed, to one cache or to the heap, and its padding is whole. */
static enum quarry_status qr_check_block(quarry_t *heap, const quarry_cache_t *cache,
                                         uintptr_t block, struct qr_checked *at) {
  enum quarry_status why = qr_find_slot(heap, block, at);
  if (why == QUARRY_OK)
    why = qr_verdict(block, cache, qr_user_start(&at->slot), qr_cache_class(at));
  return why == QUARRY_OK ? qr_check_padding(&at->slot) : why;
}

/* As qr_check_block, but it fills in a fault for the caller to raise once the gate is unlocked. */
static bool qr_may_free(quarry_t *heap, const quarry_cache_t *cache, uintptr_t block,
                        struct qr_checked *at, struct quarry_fault *fault) {
  enum quarry_status why = qr_check_block(heap, cache, block, at);
  fault->why = QUARRY_OK;
  qr_fault_set(fault, why, block, why == QUARRY_CORRUPT ? NULL : &at->slot);
  return why == QUARRY_OK;
}

static size_t qr_layer_verify(quarry_t *heap, uintptr_t block) {
  struct qr_call call;
  struct quarry_fault fault;
  struct qr_checked at;
  qr_call_begin(&call, heap, NULL);
  size_t size = qr_may_free(heap, NULL, block, &at, &fault) ? qr_user_size(&at.slot) : 0;
  qr_gate_unlock(&heap->pool.gate, call.irq);
  if (!size) qr_raise(heap, &fault);
  return size;
}

/* For bytes that a block loses. In the debug build, junk will take the place of the zeroes. */
static void qr_wipe_lost(const quarry_t *heap, const struct qr_checked *at, size_t retained) {
  if (QR_DEBUG) return;
  if (qr_wipes_at_free(heap, qr_cache_class(at)))
    qr_overwrite(qr_user_start(&at->slot) + retained, qr_user_size(&at->slot) - retained, 0);
}

QR_OUTLINE void qr_layer_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                              const void *caller) {
  struct qr_call call;
  struct quarry_fault fault;
  struct qr_checked at;
  if (!block) return;
  qr_call_begin(&call, heap, caller);
  bool is_good = qr_may_free(heap, cache, block, &at, &fault);
  if (is_good) {
    qr_count_out(&heap->pool.shadow, &at);
    qr_wipe_lost(heap, &at, 0);
    qr_slot_close(&at, 0, &call.site);
    qr_quarantine(heap, &at.slot);
  }
  qr_call_end(&call);
  if (!is_good) qr_raise(heap, &fault);
}

static bool qr_layer_lookup(quarry_t *heap, uintptr_t address, struct quarry_block *block) {
  struct qr_checked at;
  uintptr_t irq = qr_gate_lock(&heap->pool.gate);
  bool live = qr_find_slot(heap, address, &at) == QUARRY_OK;
  qr_gate_unlock(&heap->pool.gate, irq);
  if (live && block) qr_slot_describe(&at.slot, block);
  return live;
}

/* ---- Giving memory back ---- */

QR_COLD size_t qr_layer_drain(quarry_t *heap, const struct qr_class *only) {
  struct qr_call call;
  qr_call_begin_anywhere(&call, heap);
  size_t before = qr_pages_in_use(heap, only);
  qr_empty_quarantine(&call, only);
  size_t pages = qr_sub_or_zero(before, qr_pages_in_use(heap, only));
  pages += qr_stop_and_drain(heap, only);
  qr_call_end(&call);
  return pages;
}

/* This is the last chance to find a write to the freed object. */
static void *qr_layer_end_object(quarry_cache_t *cache, uintptr_t start, uint8_t *mark) {
  struct qr_pool *pool = &cache->heap->pool;
  struct qr_call call;
  struct qr_checked at;
  qr_call_begin_anywhere(&call, cache->heap);
  qr_checked_at(qr_span_at(pool, start), start, &at);
  qr_check_freed_object(&at, &pool->shadow.pending);
  qr_store(mark, cache->cls.first_mark, QR_RELAXED);
  qr_unpoison(start + cache->lead, cache->size);
  qr_call_end(&call);
  return (void *)(start + cache->lead);
}

/* This is the last chance to find a write to freed memory in a piece. */
QR_COLD void qr_layer_hand_back(quarry_t *heap, struct qr_span *span) {
  size_t pages = span->kind < QR_PAGE_SPAN_KINDS ? span->count : 0;
  for (size_t done = 0; done < pages; done += QR_PAGES_IN_A_SLICE) {
    struct qr_call call;
    qr_call_begin_anywhere(&call, heap);
    qr_shadow_reuse(&heap->pool.shadow, span, span->first + done,
                    qr_min(pages - done, QR_PAGES_IN_A_SLICE));
    qr_call_end(&call);
  }
  qr_unpoison(span->node.first, qr_span_size(span));
}

#endif
