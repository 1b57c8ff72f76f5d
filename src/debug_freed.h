/* Watching freed memory, in the quarantine and after it, until it is used again. A page's note says
 * what the page should hold, whatever the core has done with it since:
 *
 *   grain 0        anything: it was never used, or is part of a live slot of whole pages
 *   grain 4096     junk, from the freed slot that the note describes
 *   any other      slots of that size. Each is live, or a record and junk, or only junk;
 *                  but the note's hole holds a slab's bitmaps
 *
 * Everything here needs the gate. */
#ifndef QR_DEBUG_FREED_H
#define QR_DEBUG_FREED_H

#include "debug_slot.h"

static uintptr_t qr_page_start(uintptr_t address) { return address & ~(uintptr_t)(QR_PAGE - 1); }

/* The slot that holds an address, or held it last, as far as its page's note knows. */
static bool qr_noted_slot(quarry_t *heap, const struct qr_note *note, uintptr_t address,
                          struct qr_slot *slot) {
  size_t grain = note->grain;
  if (grain == QR_PAGE) qr_copy(slot, &note->slot, sizeof *slot);
  return grain == QR_PAGE || (grain && qr_slot_load(heap, slot, address & ~(grain - 1), grain));
}

/* Looks for a write after free in part of a page, which starts and ends on its grain. */
static void qr_scan_freed(quarry_t *heap, const struct qr_note *note, uintptr_t at, size_t size,
                          struct quarry_fault *fault) {
  if (!QR_DEBUG || !note->grain) return;
  for (uintptr_t end = at + size; at < end; at += note->grain) {
    if (at % QR_PAGE - note->hole < note->hole_size) continue;
    struct qr_slot slot;
    bool known = qr_noted_slot(heap, note, at, &slot);
    if (known && !slot.record.freed) continue;
    uintptr_t from = known && note->grain < QR_PAGE ? qr_slot_body(&slot) : at;
    uintptr_t stain = qr_find_stain(from, at + note->grain, QR_FREED_JUNK);
    if (stain) qr_blame(fault, QUARRY_WRITE_AFTER_FREE, stain, known ? &slot : NULL);
  }
}

/* Checks a page that holds nothing live, and gives it another grain. */
static void qr_regrain(quarry_t *heap, struct qr_note *note, uintptr_t page_start, size_t grain) {
  qr_scan_freed(heap, note, page_start, QR_PAGE, &heap->debug.pending);
  note->grain = (uint16_t)grain;
  note->hole_size = 0;
  if (grain) qr_junk(page_start, page_start + QR_PAGE, QR_FREED_JUNK);
}

static void qr_reuse_pages(quarry_t *heap, uintptr_t at, uintptr_t end) {
  for (; at < end; at += QR_PAGE) qr_regrain(heap, qr_note_at(heap, at), at, 0);
}

/* Checks some slots of one page, which are about to be overwritten. */
static void qr_reuse_slots(quarry_t *heap, uintptr_t start, size_t size, size_t grain) {
  struct qr_note *note = qr_note_at(heap, start);
  if (note->grain == grain)
    qr_scan_freed(heap, note, start, size, &heap->debug.pending);
  else
    qr_regrain(heap, note, qr_page_start(start), grain);
}

static void qr_reuse(quarry_t *heap, uintptr_t start, size_t extent) {
  if (extent < QR_PAGE)
    qr_reuse_slots(heap, start, extent, extent);
  else
    qr_reuse_pages(heap, start, start + extent);
}

/* Records who has freed a slot, or its pages from an address on, and starts to watch them. */
static void qr_bury(quarry_t *heap, struct qr_slot *slot, uintptr_t from,
                    const struct quarry_site *site) {
  slot->record.freed = true;
  slot->record.freer = site->caller;
  slot->record.freer_cpu = site->cpu;
  qr_slot_store(heap, slot);
  qr_poison(from, qr_slot_end(slot) - from);
  qr_junk(qr_max(from, qr_slot_body(slot)), qr_slot_end(slot), QR_FREED_JUNK);
  for (; slot->extent >= QR_PAGE && from < qr_slot_end(slot); from += QR_PAGE) {
    struct qr_note *note = qr_note_at(heap, from);
    qr_copy(&note->slot, slot, sizeof *slot);
    note->grain = QR_PAGE;
  }
}

static void qr_on_format(quarry_t *heap, uintptr_t hole, size_t size, unsigned shift) {
  if (!size) return;
  struct qr_note *note = qr_note_at(heap, hole);
  qr_reuse_slots(heap, hole, size, (size_t)1 << shift);
  note->hole = (uint16_t)(hole % QR_PAGE);
  note->hole_size = (uint16_t)size;
  qr_unpoison(hole, size);
}

static void qr_on_retire(quarry_t *heap, const struct qr_slab *slab) {
  uintptr_t base = qr_address_of(qr_header_page(qr_region_of(heap, (uintptr_t)slab), slab));
  for (uintptr_t at = base; at < base + QR_SLAB; at += QR_PAGE) {
    struct qr_note *note = qr_note_at(heap, at);
    if (!note->hole_size) continue;
    qr_junk(at + note->hole, at + note->hole + note->hole_size, QR_FREED_JUNK);
    qr_poison(at + note->hole, note->hole_size);
    note->hole_size = 0;
  }
}

#endif
