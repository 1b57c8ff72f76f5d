/* In a checked build, a block of the core's is called a slot, and the user's block lies in it:
 *
 *   in a slab     | label | pad | block | pad |
 *   whole pages   | block | pad |                 the label is in each page's note
 *
 * So no overflow reaches its own block's label, and a page needs no padding to have one. A page's
 * note says which slots it holds, or held last: it outlasts their slab or run, until the page is
 * used again. Everything here needs the gate. */
#ifndef QR_NOTE_H
#define QR_NOTE_H

#include "../base/junk.h"
#include "../base/link.h"
#include "span.h"

struct qr_label {
  const void *allocator, *freer;
  unsigned allocator_cpu, freer_cpu;
  uint32_t slack : 24;     /* bytes from the block's end to the slot's */
  uint32_t lead_shift : 7; /* log2 of the bytes from the slot's start to the block's; 0 for none */
  uint32_t freed : 1;
  uint32_t checksum; /* of the rest, and of the slot's place */
};

enum { QR_LEAST_LEAD = 32, QR_LEAST_PAD = 16 };
_Static_assert(sizeof(struct qr_label) <= QR_LEAST_LEAD, "a label fits before its block");

enum qr_slot_kind {
  QR_NO_SLOT,     /* never used, or used for bookkeeping */
  QR_RUN_SLOT,    /* whole pages, all junk once they are freed */
  QR_SLAB_SLOT,   /* junk after the label, unless it is live */
  QR_INTACT_SLOT, /* of a constructed or type-stable object, which junk must not replace */
};

struct qr_note {
  uintptr_t first; /* the start of the first slot that reaches into the page */
  size_t extent;   /* of each slot */
  uint32_t bytes;  /* of the page that are in slots */
  uint32_t kind;
  struct qr_label label;

  /* See debug/quarantine.h. */
  uint64_t quarantined; /* a bit for each slot from first on, if it starts in this page */
  struct qr_link link;
};
_Static_assert(sizeof(struct qr_note) == QR_NOTE_BYTES, "qr_span_bytes leaves space for the notes");

static struct qr_note *qr_note_at(const struct qr_span *span, uintptr_t address) {
  qr_assert(qr_hands_out(span, qr_page_of(address)));
  return (struct qr_note *)qr_span_notes(span) + (qr_page_of(address) - span->first);
}

struct qr_slot {
  struct qr_span *span;
  uintptr_t start;
  size_t extent;
  enum qr_slot_kind kind;
  bool labelled; /* if not, it never was, or the label has been overwritten and is zeroes here */
  struct qr_label label;
};

static size_t qr_lead_of(const struct qr_slot *slot) {
  return slot->label.lead_shift ? (size_t)1 << slot->label.lead_shift : 0;
}

static uintptr_t qr_user_start(const struct qr_slot *slot) {
  return slot->start + qr_lead_of(slot);
}

static size_t qr_user_size(const struct qr_slot *slot) {
  return slot->extent - qr_lead_of(slot) - slot->label.slack;
}

/* How many bytes at a slot's start are its label. */
static size_t qr_label_bytes(const struct qr_slot *slot) {
  return slot->kind == QR_RUN_SLOT ? 0 : sizeof slot->label;
}

static uint32_t qr_label_checksum(struct qr_slot *slot) {
  uint32_t stored = slot->label.checksum;
  slot->label.checksum = 0;
  qr_word place = qr_scramble(slot->start) + slot->extent;
  qr_word sum = qr_sum_words(place, &slot->label, sizeof slot->label);
  slot->label.checksum = stored;
  return (uint32_t)sum;
}

/* Reads the label of a slot that a note describes, if it is still there. */
static void qr_read_label(struct qr_slot *slot, const struct qr_note *note) {
  /* The page where the slot starts may be in other use by now. */
  const struct qr_note *start = qr_note_at(slot->span, slot->start);
  bool start_is_the_same = start->kind == note->kind && start->extent == note->extent &&
                           (slot->start - start->first) % note->extent == 0;
  if (slot->kind == QR_RUN_SLOT)
    qr_copy_words(&slot->label, &note->label, sizeof slot->label);
  else if (start_is_the_same)
    qr_copy_words(&slot->label, (const void *)slot->start, sizeof slot->label);
  slot->labelled = slot->label.checksum == qr_label_checksum(slot);
  if (!slot->labelled) qr_zero(&slot->label, sizeof slot->label);
}

/* The slot that holds an address, or held it last. Returns how many bytes from that address on are
 * in the same slot, or in none, and in the same page. */
static size_t qr_slot_at(struct qr_span *span, uintptr_t address, struct qr_slot *slot) {
  const struct qr_note *note = qr_note_at(span, address);
  size_t rest = QR_PAGE - address % QR_PAGE;
  qr_zero(slot, sizeof *slot);
  slot->span = span;
  if (note->kind == QR_NO_SLOT || address % QR_PAGE >= note->bytes) return rest;
  slot->kind = (enum qr_slot_kind)note->kind;
  slot->extent = note->extent;
  slot->start = address - (address - note->first) % note->extent;
  qr_read_label(slot, note);
  return qr_min(rest, slot->start + slot->extent - address);
}

/* Writes a slot's label; that of whole pages, in the notes from an offset on. */
static void qr_slot_store(struct qr_slot *slot, size_t offset) {
  slot->label.checksum = qr_label_checksum(slot);
  slot->labelled = true;
  if (slot->kind != QR_RUN_SLOT) {
    qr_copy_words((void *)slot->start, &slot->label, sizeof slot->label);
    return;
  }
  for (; offset < slot->extent; offset += QR_PAGE) {
    struct qr_note *note = qr_note_at(slot->span, slot->start + offset);
    note->first = slot->start;
    note->extent = slot->extent;
    note->bytes = QR_PAGE;
    note->kind = QR_RUN_SLOT;
    qr_copy_words(&note->label, &slot->label, sizeof slot->label);
  }
}

static void qr_slot_describe(const struct qr_slot *slot, struct quarry_block *block) {
  qr_zero(block, sizeof *block);
  block->base = (void *)qr_user_start(slot);
  block->size = qr_user_size(slot);
  if (!QR_DEBUG) return;
  block->allocated.caller = slot->label.allocator;
  block->allocated.cpu = slot->label.allocator_cpu;
  block->freed.caller = slot->label.freer;
  block->freed.cpu = slot->label.freer_cpu;
}

/* Fills in a fault, unless it holds one already. The slot may be NULL. */
static void qr_fault_set(struct quarry_fault *fault, enum quarry_status why, uintptr_t address,
                         const struct qr_slot *slot) {
  if (fault->why || !why) return;
  qr_zero(fault, sizeof *fault);
  fault->why = why;
  fault->address = (const void *)address;
  if (slot && slot->labelled) qr_slot_describe(slot, &fault->block);
}

#endif
