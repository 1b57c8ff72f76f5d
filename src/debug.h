/* The layer between the public calls and the core in the padded builds, with the same functions as
 * release.h. Under ASan alone it pads, quarantines and poisons; the debug build adds junk, call
 * sites, doomed allocations and assertions. Each part uses only those below it:
 *
 *   debug                                  allocating, freeing and resizing
 *   debug_survey                           walks, figures, the audit and the report
 *   debug_quarantine, debug_freed          withholding freed memory, and watching it
 *   debug_slot, debug_gate, debug_bytes    a block's record and padding; the lock; junk and poison
 */
#ifndef QR_DEBUG_H
#define QR_DEBUG_H

#include "debug_quarantine.h"
#include "debug_survey.h"

#define QR_CALLER __builtin_return_address(0)

static void qr_doom(quarry_t *heap, uint64_t n) {
  if (!QR_DEBUG) return;
  uintptr_t irq = qr_gate_close(heap);
  heap->debug.countdown = n;
  qr_gate_open(heap, irq);
}

static bool qr_is_doomed(quarry_t *heap) {
  if (!QR_DEBUG) return false;
  unsigned cpu;
  uintptr_t irq = qr_gate_close_as(heap, &cpu);
  bool doomed = heap->debug.countdown && !--heap->debug.countdown;
  qr_gate_open(heap, irq);
  return doomed;
}

static void *qr_refuse(quarry_t *heap) {
  uintptr_t irq = qr_gate_close(heap);
  qr_fail(heap);
  qr_gate_open(heap, irq);
  return NULL;
}

/* What a slot under a page has before its block: room for the record, and the alignment. */
static size_t qr_lead(const struct quarry_request *request) {
  return qr_max(qr_alignment(request->size, request->align), QR_RECORD_ROOM);
}

static bool qr_is_small(const struct quarry_request *request) {
  return !request->below && request->size < QR_PAGE &&
         qr_lead(request) + request->size + QR_MIN_PAD <= QR_PAGE / 2;
}

/* A size that cannot be padded cannot fit either. The core would align a power of two to itself;
 * one byte less takes as much memory. */
static size_t qr_padded(size_t size) {
  size_t padded = qr_max(size, size + QR_MIN_PAD);
  return padded - (padded > QR_PAGE && qr_is_power_of_two(padded));
}

/* Whole pages for a request, or for a small one whatever the core has: it goes as far as a page. */
QR_OUTLINE void *qr_take_slot(quarry_t *heap, const struct quarry_request *request, size_t size) {
  if (qr_is_small(request)) return qr_take(heap, qr_lead(request) + size, 0, 0);
  size_t align = qr_max(qr_alignment(request->size, request->align), QR_PAGE);
  return qr_take(heap, size, align, request->below);
}

/* Gives up ever more checking before it gives up: the quarantine, the new block's guard page, and
 * those of other blocks. A tight heap is not asked for a guard page again and again, since each
 * refusal drains every cache. */
static void *qr_find_slot(quarry_t *heap, const struct quarry_request *request) {
  struct qr_debug *debug = &heap->debug;
  size_t size = request->size, padded = qr_padded(size);
  bool one_page = qr_max(size, request->align) <= QR_PAGE && !request->below;
  bool guarded = qr_pages_for(padded) > qr_pages_for(size);
  void *start = NULL;
  if (!(guarded && one_page && debug->tight_at == heap->pages))
    while (!(start = qr_take_slot(heap, request, padded)) && debug->queued)
      qr_empty_quarantine(heap);
  if (!start && one_page) debug->tight_at = heap->pages;
  if (!start && guarded) start = qr_take_slot(heap, request, size);
  if (!start && qr_shed_guard_pages(heap, request))
    start = qr_take_slot(heap, request, guarded ? size : padded);
  return start;
}

/* Makes a slot's block live with this size. Its first bytes are kept, and the rest are junk. */
static void qr_hand_out(quarry_t *heap, struct qr_slot *slot, size_t size, size_t kept,
                        const struct quarry_site *site) {
  slot->record.slack = (uint16_t)(qr_slot_end(slot) - qr_user_start(slot) - size);
  slot->record.allocator = site->caller;
  slot->record.allocator_cpu = site->cpu;
  heap->debug.guard_pages += qr_has_guard_page(slot);
  qr_junk(qr_user_start(slot) + qr_min(kept, size), qr_user_end(slot), QR_NEW_JUNK);
  qr_slot_dress(heap, slot);
}

static void *qr_attempt(quarry_t *heap, const struct quarry_request *request, const void *caller) {
  struct quarry_site site;
  site.caller = caller;
  uintptr_t irq = qr_gate_close_as(heap, &site.cpu), block = 0;
  /* Huge blocks that had to fit around the quarantine would be fewer than at boot. */
  if (request->size > QR_QUARANTINE_LIMIT && !heap->debug.live_blocks) qr_empty_quarantine(heap);
  uintptr_t start = (uintptr_t)qr_find_slot(heap, request);
  if (start) {
    struct qr_slot slot;
    qr_slot_blank(&slot, start, qr_block_size(heap, start));
    qr_reuse(heap, start, slot.extent);
    if (slot.extent < QR_PAGE) slot.record.lead = (uint8_t)(qr_lead(request) / QR_RECORD_ROOM);
    qr_hand_out(heap, &slot, request->size, 0, &site);
    heap->debug.live_blocks++;
    block = qr_user_start(&slot);
  }
  qr_gate_open(heap, irq);
  return (void *)block;
}

static inline void *qr_alloc_from(quarry_t *heap, size_t size, const void *caller) {
  struct quarry_request request;
  qr_zero(&request, sizeof request);
  request.size = size;
  request.caller = caller;
  return quarry_alloc_with(heap, &request);
}

/* OK if a live block holds an address; else FOREIGN, NOT_LIVE, or CORRUPT for a slot that has lost
 * its record. The slot's extent is 0 unless the address is in its block, live or freed. */
static enum quarry_status qr_slot_at(quarry_t *heap, uintptr_t address, struct qr_slot *slot) {
  struct quarry_block core;
  enum quarry_status status = qr_locate(heap, address, &core);
  const struct qr_note *note = status ? qr_note_at(heap, address) : NULL;
  if (!status && !qr_slot_load(heap, slot, (uintptr_t)core.base, core.size)) return QUARRY_CORRUPT;
  if (status && !(note && qr_noted_slot(heap, note, address, slot))) qr_slot_blank(slot, 0, 0);
  if (address - qr_user_start(slot) >= qr_user_size(slot)) qr_slot_blank(slot, 0, 0);
  return !status && (!slot->extent || slot->record.freed) ? QUARRY_NOT_LIVE : status;
}

/* Whether a block may be freed or resized. If not, the fault is pending. */
static bool qr_admit(quarry_t *heap, uintptr_t block, struct qr_slot *slot) {
  enum quarry_status why = qr_slot_at(heap, block, slot);
  bool known = slot->extent && why != QUARRY_CORRUPT;
  if (!why) why = qr_user_start(slot) == block ? qr_check_padding(slot) : QUARRY_INTERIOR;
  if (why) qr_blame(&heap->debug.pending, why, block, known ? slot : NULL);
  return !why;
}

static void qr_free_from(quarry_t *heap, void *block, const void *caller) {
  struct quarry_site site;
  struct qr_slot slot;
  site.caller = caller;
  uintptr_t irq = qr_gate_close_as(heap, &site.cpu);
  if (block && qr_admit(heap, (uintptr_t)block, &slot)) {
    heap->debug.live_blocks--;
    heap->debug.guard_pages -= qr_has_guard_page(&slot);
    heap->debug.tight_at = 0;
    qr_bury(heap, &slot, slot.start, &site);
    qr_quarantine(heap, &slot);
  }
  qr_gate_open(heap, irq);
}

static size_t qr_vet(quarry_t *heap, const void *block) {
  struct qr_slot slot;
  unsigned cpu;
  uintptr_t irq = qr_gate_close_as(heap, &cpu);
  size_t size = qr_admit(heap, (uintptr_t)block, &slot) ? qr_user_size(&slot) : 0;
  qr_gate_open(heap, irq);
  return size;
}

static bool qr_find(quarry_t *heap, const void *address, struct quarry_block *block) {
  struct qr_slot slot;
  uintptr_t irq = qr_gate_close(heap);
  enum quarry_status status = qr_slot_at(heap, (uintptr_t)address, &slot);
  qr_gate_open(heap, irq);
  qr_describe(&slot, block);
  return status == QUARRY_OK;
}

static inline size_t qr_live_size(quarry_t *heap, const void *block) {
  struct quarry_block found;
  return qr_find(heap, block, &found) && found.base == block ? found.size : 0;
}

/* Has the core make a slot hold this many bytes from its block's start. */
static bool qr_stretch(quarry_t *heap, struct qr_slot *slot, size_t size, uintptr_t below,
                       const struct quarry_site *site, bool last_resort) {
  struct quarry_request request;
  qr_zero(&request, sizeof request);
  request.size = qr_max(size, size + (qr_user_start(slot) - slot->start));
  request.below = below;
  if (!qr_resize(heap, slot->start, slot->extent, &request, last_resort)) return false;
  size_t extent = qr_block_size(heap, slot->start);
  heap->debug.guard_pages -= qr_has_guard_page(slot);
  qr_reuse_pages(heap, qr_slot_end(slot), slot->start + extent);
  if (extent < slot->extent) {
    struct qr_slot tail;
    qr_copy(&tail, slot, sizeof tail);
    qr_bury(heap, &tail, slot->start + extent, site);
    heap->debug.tight_at = 0;
  }
  slot->extent = extent;
  return true;
}

/* A block loses its padding only as a last resort. */
static bool qr_refit(quarry_t *heap, void *block, size_t old_size,
                     const struct quarry_request *request, const void *caller, bool last_resort) {
  struct quarry_site site;
  struct qr_slot slot;
  size_t size = request->size;
  if ((uintptr_t)block & (qr_alignment(size, request->align) - 1)) return false;
  site.caller = caller;
  uintptr_t irq = qr_gate_close_as(heap, &site.cpu);
  bool fits = !qr_slot_at(heap, (uintptr_t)block, &slot) &&
              (qr_stretch(heap, &slot, qr_padded(size), request->below, &site, last_resort) ||
               (last_resort && qr_stretch(heap, &slot, size, request->below, &site, true)));
  if (fits) qr_hand_out(heap, &slot, size, old_size, &site);
  qr_gate_open(heap, irq);
  return fits;
}

#endif
