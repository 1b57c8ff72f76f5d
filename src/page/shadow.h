/* What a checked build knows of the pool's memory. Freed memory is watched until it is used again,
 * so whoever gives free pages a new use says so here. In a release build all this is nothing. */
#ifndef QR_SHADOW_H
#define QR_SHADOW_H

#include "../base/link.h"
#include "span.h"

#if QR_CHECKED
#include "note.h"

/* Under the gate, as is everything here. */
struct qr_shadow {
  struct quarry_fault pending; /* to be raised when no lock is held */
  uint64_t countdown;          /* to the allocation that quarry_fail_nth fails */
  size_t padding;              /* in the slots of live plain blocks */

  /* See debug/quarantine.h. */
  struct qr_link quarantine, guarded;   /* of notes, the oldest first */
  size_t quarantine_notes, guard_pages; /* the lengths of those lists */
  size_t guard_steps;                   /* that all searches of the guarded have taken */
  size_t emptiers;                      /* calls that are emptying the quarantine */
  size_t quarantined, weight;
  size_t quarantined_runs; /* bytes, in blocks of no class */
};

static void qr_shadow_init(struct qr_shadow *shadow) {
  qr_list_init(&shadow->quarantine);
  qr_list_init(&shadow->guarded);
}

/* Looks for a write after free in part of a slot that is not live. */
static void qr_check_junk(const struct qr_slot *slot, uintptr_t at, size_t size,
                          struct quarry_fault *fault) {
  if (slot->kind != QR_RUN_SLOT && slot->kind != QR_SLAB_SLOT) return;
  size_t skip = at == slot->start ? qr_label_bytes(slot) : 0;
  uintptr_t changed = qr_first_changed(at + skip, size - skip, QR_FREED_JUNK);
  if (changed) qr_fault_set(fault, QUARRY_WRITE_AFTER_FREE, changed, slot);
}

/* Checks free memory that is about to be overwritten: whole slots, or whole pages. */
static void qr_shadow_check(struct qr_shadow *shadow, struct qr_span *span, uintptr_t at,
                            size_t size) {
  struct qr_slot slot;
  for (size_t done = 0; QR_DEBUG && done < size;) {
    size_t part = qr_slot_at(span, at + done, &slot);
    qr_check_junk(&slot, at + done, part, &shadow->pending);
    done += part;
  }
}

/* Checks free pages, and stops watching them. */
static void qr_shadow_reuse(struct qr_shadow *shadow, struct qr_span *span, uintptr_t first,
                            size_t pages) {
  qr_shadow_check(shadow, span, qr_address_of(first), pages * QR_PAGE);
  for (size_t i = 0; i < pages; i++) qr_note_at(span, qr_address_of(first + i))->kind = QR_NO_SLOT;
}

/* Checks the pages of a new slab, and starts watching its slots. */
static void qr_shadow_carve(struct qr_shadow *shadow, struct qr_span *span, uintptr_t first,
                            size_t pages, size_t stride, size_t capacity, bool intact) {
  uintptr_t base = qr_address_of(first);
  size_t bytes = capacity * stride;
  qr_shadow_reuse(shadow, span, first, pages);
  for (size_t offset = 0; offset < bytes; offset += QR_PAGE) {
    struct qr_note *note = qr_note_at(span, base + offset);
    note->first = base + offset - offset % stride;
    note->extent = stride;
    note->bytes = (uint32_t)qr_min(bytes - offset, QR_PAGE);
    note->kind = intact ? QR_INTACT_SLOT : QR_SLAB_SLOT;
  }
  qr_junk(base, bytes, QR_FREED_JUNK);
  qr_unpoison(base + bytes, pages * QR_PAGE - bytes); /* for the header */
}
#else
#define qr_shadow_init(shadow) ((void)0)
#define qr_shadow_reuse(shadow, span, first, pages) ((void)0)
#define qr_shadow_carve(shadow, span, first, pages, stride, capacity, intact) ((void)0)
#endif

#endif
