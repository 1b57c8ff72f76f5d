/* The layer between the public calls and the core in a checked build; release.h says what each
 * function does. Under ASan alone it pads, quarantines and poisons. The debug build adds junk, call
 * sites, quarry_fail_nth and assertions. Each part uses only those below it:
 *
 *   debug/debug                  allocating, freeing and resizing
 *   debug/tour                   the walk, the figures, the audit and the report
 *   debug/quarantine             withholding memory, and giving it back
 *   debug/slot                   making a block live, checking it, and freeing it
 *   page/shadow, page/note       what each page holds or held, and watching it once it is free
 *   base/gate, junk, poison */
#ifndef QR_DEBUG_H
#define QR_DEBUG_H

#include "quarantine.h"
#include "tour.h"

#define QR_FAST_PATHS 0
#define QR_CALLER __builtin_return_address(0)

/* Closes the gate for a call that may use its CPU's magazines. */
QR_OUTLINE uintptr_t qr_call_begin(quarry_t *heap, const void *caller, struct quarry_site *site) {
  uintptr_t irq = quarry_port_irq_save();
  site->caller = caller, site->cpu = qr_cpu_number();
  if (QR_PROTOCOL != QR_BY_LOCK) qr_enter(heap, site->cpu); /* only to check the number */
  qr_gate_take(&heap->pool.gate,
               QR_PROTOCOL == QR_BY_LOCK ? QR_SOMEBODY : QR_FIRST_CPU + site->cpu);
  return irq;
}

/* Opens the gate, and then raises any write after free that has been found. */
QR_OUTLINE void qr_call_end(quarry_t *heap, uintptr_t irq) {
  struct quarry_fault fault, *pending = &heap->pool.shadow.pending;
  if ((fault.why = pending->why)) qr_copy(&fault, pending, sizeof fault);
  pending->why = QUARRY_OK;
  qr_gate_open(&heap->pool.gate, irq);
  if (fault.why) qr_raise(heap, &fault);
}

static inline void qr_layer_fail_nth(quarry_t *heap, uint64_t n) {
  uintptr_t irq = qr_gate_close(&heap->pool.gate);
  heap->pool.shadow.countdown = n;
  qr_gate_open(&heap->pool.gate, irq);
}

QR_OUTLINE bool qr_layer_must_fail(quarry_t *heap) {
  struct quarry_site site;
  if (!QR_DEBUG) return false;
  uintptr_t irq = qr_call_begin(heap, NULL, &site);
  bool fails = heap->pool.shadow.countdown && !--heap->pool.shadow.countdown;
  qr_gate_open(&heap->pool.gate, irq);
  return fails;
}

/* What a slab's slot has before a plain block: room for the label, and the alignment. */
static inline size_t qr_lead_for(const struct quarry_request *request) {
  return qr_max(qr_alignment(request->size, request->align), QR_LEAST_LEAD);
}

static inline size_t qr_layer_stride(quarry_cache_t *cache, size_t align) {
  cache->lead = qr_max(align, QR_LEAST_LEAD);
  return cache->lead + qr_round_up(cache->size + QR_LEAST_PAD, cache->lead);
}

/* An order is for the least that would do, so it has no guard page. */
QR_OUTLINE void qr_layer_order(quarry_t *heap, quarry_cache_t *cache, size_t size,
                               const struct quarry_request *request, struct qr_order *order) {
  size_t lead = cache ? 0 : qr_lead_for(request);
  if (cache)
    qr_order_object(cache, order);
  else if (!request->below && size < QR_PAGE && lead + size + QR_LEAST_PAD <= QR_PAGE / 2)
    qr_order_block(heap, order, lead + size + QR_LEAST_PAD, lead, 0);
  else
    qr_order_block(heap, order, qr_max(size, QR_PAGE - 1), qr_alignment(size, request->align),
                   request->below);
}

/* The core's own orders, for bookkeeping, have neither a class nor a block's alignment. */
static inline bool qr_is_for_user(const struct qr_order *order) {
  return order->cls || order->block_align;
}

static inline size_t qr_layer_guard_pages(const struct qr_order *order,
                                          const struct quarry_request *request) {
  return order->block_align && order->pages * QR_PAGE - request->size < QR_LEAST_PAD;
}

QR_OUTLINE struct qr_entry qr_take_pages(quarry_t *heap, const struct qr_order *order,
                                         size_t guard_pages, bool drain) {
  struct qr_order padded;
  qr_copy(&padded, order, sizeof padded);
  if (guard_pages) padded.cls = NULL, padded.pages += guard_pages;
  return qr_take(heap, &padded, drain);
}

/* A request's last attempt gives up ever more checking before it fails: the quarantine, the new
 * block's guard page, and another block's. The new block also goes without if the host is short. */
static inline struct qr_entry qr_take_slot(quarry_t *heap, const struct qr_order *order,
                                           const struct quarry_request *request, bool drain) {
  struct qr_pool *pool = &heap->pool;
  size_t guard = qr_layer_guard_pages(order, request) && qr_may_guard(pool);
  bool last = drain || request->flags & QUARRY_TRY;
  bool host_is_short = heap->config.get_pages && !qr_load(&pool->headroom, QR_RELAXED);
  struct qr_entry entry;
  entry.block = 0, entry.mark = NULL;
  if (!drain) entry = qr_take_pages(heap, order, guard, false);
  if (!entry.block && last) {
    qr_quarantine_empty(heap, NULL);
    entry = qr_take_pages(heap, order, guard, drain);
  }
  if (!entry.block && guard && (last || host_is_short))
    entry = qr_take_pages(heap, order, 0, false);
  if (!entry.block && last && qr_give_up_guard_page(heap, order, NULL))
    entry = qr_take_pages(heap, order, 0, false);
  return entry;
}

/* Checks what a slot from the core holds, and returns the live block that it makes there. */
QR_OUTLINE uintptr_t qr_make_live(quarry_t *heap, const struct qr_entry *entry,
                                  const struct quarry_request *request,
                                  const struct quarry_site *site) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_checked at;
  struct qr_found found;
  size_t lead = 0, size = request->size;
  bool raw = qr_load(entry->mark, QR_RELAXED) == QR_RAW; /* the caller must see that too */
  if (!raw) qr_store(entry->mark, QR_LIVE, QR_RELAXED);
  qr_locate(heap, entry->block, &found);
  qr_checked_at(found.span, entry->block, &at);
  if (found.cls && qr_has_slabs(found.cls))
    lead = at.cache ? at.cache->lead : qr_lead_for(request);
  else
    at.slot.kind = QR_RUN_SLOT, at.slot.start = found.base, at.slot.extent = found.size;
  qr_shadow_check(shadow, found.span, at.slot.start, at.slot.extent);
  qr_check_freed_object(&at, &shadow->pending);
  qr_slot_open(&at.slot, lead, size, at.slot.kind == QR_INTACT_SLOT && !raw ? size : 0, site);
  qr_count_live(shadow, &at, true);
  return at.slot.start + lead;
}

QR_OUTLINE struct qr_entry qr_layer_take(quarry_t *heap, const struct qr_order *order,
                                         const struct quarry_request *request, bool drain) {
  struct quarry_site site;
  uintptr_t irq = qr_call_begin(heap, request->caller, &site);
  struct qr_entry entry = qr_take_slot(heap, order, request, drain);
  if (entry.block && qr_is_for_user(order))
    entry.block = qr_make_live(heap, &entry, request, &site);
  qr_call_end(heap, irq);
  return entry;
}

/* OK if a live block holds an address; else FOREIGN, NOT_LIVE, or CORRUPT for a slot that has lost
 * its label. The slot is labelled only if the address is in its block, live or freed. */
QR_OUTLINE enum quarry_status qr_find_block(quarry_t *heap, uintptr_t address,
                                            struct qr_checked *at) {
  struct qr_slot *slot = &at->slot;
  struct qr_span *span = qr_span_of(&heap->pool, address);
  slot->labelled = false;
  if (!span || !qr_hands_out(span, qr_page_of(address)))
    return span ? QUARRY_NOT_LIVE : QUARRY_FOREIGN;
  qr_checked_at(span, address, at);
  if (at->live && !slot->labelled) return QUARRY_CORRUPT;
  if (address - qr_user_start(slot) >= qr_user_size(slot) || at->live == slot->label.freed)
    slot->labelled = false;
  return at->live && slot->labelled ? QUARRY_OK : QUARRY_NOT_LIVE;
}

/* Whether a block may be freed, as qr_locate_start says, and its padding is whole. */
QR_OUTLINE bool qr_may_free(quarry_t *heap, const quarry_cache_t *cache, uintptr_t block,
                            struct qr_checked *at, struct quarry_fault *fault) {
  enum quarry_status why = qr_find_block(heap, block, at);
  if (!why)
    why = qr_user_start(&at->slot) != block ? QUARRY_INTERIOR
          : cache && at->cache != cache     ? QUARRY_WRONG_CACHE
                                            : qr_check_padding(&at->slot);
  fault->why = QUARRY_OK;
  qr_fault_set(fault, why, block, why == QUARRY_CORRUPT ? NULL : &at->slot);
  return !why;
}

QR_OUTLINE size_t qr_layer_verify(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                                  struct qr_found *found) {
  struct quarry_site site;
  struct quarry_fault fault;
  struct qr_checked at;
  (void)found;
  uintptr_t irq = qr_call_begin(heap, NULL, &site);
  size_t size = qr_may_free(heap, cache, block, &at, &fault) ? qr_user_size(&at.slot) : 0;
  qr_gate_open(&heap->pool.gate, irq);
  if (fault.why) qr_raise(heap, &fault);
  return size;
}

QR_OUTLINE void qr_layer_free(quarry_t *heap, quarry_cache_t *cache, uintptr_t block,
                              const void *caller) {
  struct quarry_site site;
  struct quarry_fault fault;
  struct qr_checked at;
  if (!block) return;
  uintptr_t irq = qr_call_begin(heap, caller, &site);
  if (qr_may_free(heap, cache, block, &at, &fault)) {
    qr_count_live(&heap->pool.shadow, &at, false);
    qr_slot_close(&at, 0, &site);
    qr_quarantine(heap, &at.slot);
  }
  qr_call_end(heap, irq);
  if (fault.why) qr_raise(heap, &fault);
}

/* Where a slot of whole pages could lie to serve an order, or 0; as qr_run_fit. */
QR_OUTLINE uintptr_t qr_slot_fit(quarry_t *heap, const struct qr_slot *slot,
                                 const struct qr_order *order, bool last_resort) {
  if (order->pages > slot->span->count) return 0;
  if (last_resort) qr_empty_and_drain(heap, NULL);
  uintptr_t fit;
  do
    fit =
        qr_run_fit(slot->span, qr_page_of(slot->start), slot->extent / QR_PAGE, order, last_resort);
  while (!fit && last_resort && qr_give_up_guard_page(heap, order, slot));
  return fit;
}

/* Resizes a slot of whole pages, and moves its block's first bytes with it. The pages that it gains
 * are checked, and those that it loses are watched. */
QR_OUTLINE bool qr_resize_run(quarry_t *heap, struct qr_checked *at, const struct qr_order *order,
                              size_t kept, const struct quarry_site *site, bool last_resort) {
  struct qr_slot *slot = &at->slot;
  struct qr_checked old;
  uintptr_t fit = qr_slot_fit(heap, slot, order, last_resort);
  if (!fit) return false;
  qr_copy(&old, at, sizeof old);
  qr_count_live(&heap->pool.shadow, at, false);
  qr_slot_reshape(heap, slot, fit, order->pages);
  size_t below = old.slot.start - slot->start, shared = slot->extent - below;
  qr_shadow_check(&heap->pool.shadow, slot->span, slot->start, below);
  if (shared > old.slot.extent)
    qr_shadow_check(&heap->pool.shadow, slot->span, old.slot.start + old.slot.extent,
                    shared - old.slot.extent);
  if (below) qr_unpoison(slot->start, kept);
  if (below) qr_copy((void *)slot->start, (void *)old.slot.start, kept);
  if (shared < old.slot.extent) qr_slot_close(&old, shared, site);
  return true;
}

/* A block loses its padding only as a last resort. */
QR_OUTLINE void *qr_layer_resize(quarry_t *heap, uintptr_t block,
                                 const struct quarry_request *request, const struct qr_order *order,
                                 bool last_resort) {
  struct quarry_site site;
  struct qr_checked at;
  struct qr_slot *slot = &at.slot;
  uintptr_t irq = qr_call_begin(heap, request->caller, &site);
  bool fits = !qr_find_block(heap, block, &at) && !at.cache;
  size_t size = request->size, kept = fits ? qr_min(size, qr_user_size(slot)) : 0;
  if (fits && slot->kind == QR_RUN_SLOT) {
    struct qr_order run;
    qr_copy(&run, order, sizeof run);
    if (!last_resort && (qr_has_guard_page(slot) || qr_may_guard(&heap->pool)))
      run.pages += qr_layer_guard_pages(order, request);
    fits = qr_resize_run(heap, &at, &run, kept, &site, last_resort);
  } else if (fits) {
    size_t room = slot->extent - qr_lead_of(slot);
    fits = size <= room && (last_resort || room - size >= QR_LEAST_PAD) &&
           !(block & (qr_alignment(size, request->align) - 1)) &&
           (!request->below || block + size - 1 < request->below);
    if (fits) qr_count_live(&heap->pool.shadow, &at, false);
  }
  if (fits) qr_slot_open(slot, qr_lead_of(slot), size, kept, &site);
  if (fits) qr_count_live(&heap->pool.shadow, &at, true);
  qr_call_end(heap, irq);
  return fits ? (void *)qr_user_start(slot) : NULL;
}

static inline bool qr_layer_lookup(quarry_t *heap, uintptr_t address, struct quarry_block *block) {
  struct qr_checked at;
  uintptr_t irq = qr_gate_close(&heap->pool.gate);
  bool live = !qr_find_block(heap, address, &at);
  qr_gate_open(&heap->pool.gate, irq);
  if (live && block) qr_slot_describe(&at.slot, block);
  return live;
}

/* Pages that a class has, or that have left the pool. */
static inline size_t qr_pages_in_use(quarry_t *heap, const struct qr_class *only) {
  return only ? only->pages : heap->pool.pages - heap->pool.free_pages;
}

QR_COLD size_t qr_layer_trim(quarry_t *heap, struct qr_class *only) {
  uintptr_t irq = qr_gate_close(&heap->pool.gate);
  size_t before = qr_pages_in_use(heap, only);
  qr_empty_and_drain(heap, only);
  size_t after = qr_pages_in_use(heap, only);
  qr_call_end(heap, irq);
  return before - qr_min(before, after);
}

/* This is the last chance to find a write after free in a piece. */
QR_COLD void qr_layer_hand_back(quarry_t *heap, struct qr_span *span) {
  for (size_t done = 0; span->pages && done < span->count; done += QR_WORD_BITS) {
    uintptr_t irq = qr_gate_close(&heap->pool.gate);
    qr_shadow_reuse(&heap->pool.shadow, (struct qr_place){span, span->first + done},
                    qr_min(span->count - done, QR_WORD_BITS));
    qr_call_end(heap, irq);
  }
  qr_unpoison(span->first_byte, span->last_byte - span->first_byte + 1);
}

#endif
