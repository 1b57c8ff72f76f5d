/* A slot is a block of the core's, and the user's block lies in it:
 *
 *   under a page    | record | pad | block | pad |
 *   whole pages     | block | pad |                 the record is in the first page's note
 *
 * So no overflow reaches its own block's record, and a page needs no padding to have one. Each page
 * that a region hands out has a note in the region's bookkeeping. */
#ifndef QR_DEBUG_SLOT_H
#define QR_DEBUG_SLOT_H

#include "debug_bytes.h"
#include "fault.h"

enum { QR_RECORD_ROOM = 32, QR_MIN_PAD = 16 };
_Static_assert(sizeof(struct qr_record) <= QR_RECORD_ROOM, "a record fits before its block");

/* The notes end where the tags begin. */
static struct qr_note *qr_region_note(const struct qr_region *region, size_t index) {
  return (struct qr_note *)(uintptr_t)region->tags - 1 - index;
}

/* NULL for an address that the heap never hands out. */
static struct qr_note *qr_note_at(quarry_t *heap, uintptr_t address) {
  struct qr_region *region = qr_region_handing_out(heap, address);
  return region ? qr_region_note(region, qr_page_of(address) - region->first_page) : NULL;
}

static uintptr_t qr_slot_end(const struct qr_slot *slot) { return slot->start + slot->extent; }

static uintptr_t qr_user_start(const struct qr_slot *slot) {
  return slot->start + (size_t)slot->record.lead * QR_RECORD_ROOM;
}

static uintptr_t qr_user_end(const struct qr_slot *slot) {
  return qr_slot_end(slot) - slot->record.slack;
}

static size_t qr_user_size(const struct qr_slot *slot) {
  return qr_user_end(slot) - qr_user_start(slot);
}

/* The first byte that is not the record's. */
static uintptr_t qr_slot_body(const struct qr_slot *slot) {
  return slot->start + (slot->extent < QR_PAGE ? sizeof slot->record : 0);
}

static bool qr_has_guard_page(const struct qr_slot *slot) { return slot->record.slack >= QR_PAGE; }

static uint32_t qr_mix(uint32_t hash, uint64_t value) {
  hash = (hash ^ (uint32_t)value) * 0x9e3779b1u;
  hash = (hash ^ hash >> 15 ^ (uint32_t)(value >> 32)) * 0x85ebca6bu;
  return hash ^ hash >> 13;
}

static uint32_t qr_seal(const struct qr_slot *slot) {
  const struct qr_record *record = &slot->record;
  uint32_t hash = qr_mix(qr_mix(1, slot->start), slot->extent);
  hash = qr_mix(qr_mix(hash, (uintptr_t)record->allocator), (uintptr_t)record->freer);
  hash = qr_mix(hash, (uint64_t)record->allocator_cpu << 32 | record->freer_cpu);
  return qr_mix(hash, (uint32_t)record->slack << 16 | record->lead << 8 | record->freed);
}

static struct qr_record *qr_record_place(quarry_t *heap, const struct qr_slot *slot) {
  if (slot->extent < QR_PAGE) return (struct qr_record *)slot->start;
  return &qr_note_at(heap, slot->start)->slot.record;
}

static void qr_slot_store(quarry_t *heap, struct qr_slot *slot) {
  slot->record.seal = qr_seal(slot);
  qr_copy_words(qr_record_place(heap, slot), &slot->record, sizeof slot->record);
}

/* A slot that one live block fills, and of which nothing else is known. */
static void qr_slot_blank(struct qr_slot *slot, uintptr_t start, size_t extent) {
  qr_zero(slot, sizeof *slot);
  slot->start = start;
  slot->extent = extent;
}

/* False, and a blank slot, if there is no record or it has been overwritten. */
static bool qr_slot_load(quarry_t *heap, struct qr_slot *slot, uintptr_t start, size_t extent) {
  slot->start = start;
  slot->extent = extent;
  qr_copy_words(&slot->record, qr_record_place(heap, slot), sizeof slot->record);
  if (slot->record.seal == qr_seal(slot)) return true;
  qr_slot_blank(slot, start, extent);
  return false;
}

static void qr_describe(const struct qr_slot *slot, struct quarry_block *block) {
  qr_zero(block, sizeof *block);
  block->base = (void *)qr_user_start(slot);
  block->size = qr_user_size(slot);
  if (!QR_DEBUG) return;
  block->allocated.caller = slot->record.allocator;
  block->allocated.cpu = slot->record.allocator_cpu;
  block->freed.caller = slot->record.freer;
  block->freed.cpu = slot->record.freer_cpu;
}

/* Fills in a fault unless it holds one already. The slot may be NULL. */
static void qr_blame(struct quarry_fault *fault, enum quarry_status why, uintptr_t address,
                     const struct qr_slot *slot) {
  if (fault->why) return;
  qr_zero(fault, sizeof *fault);
  fault->why = why;
  fault->address = (const void *)address;
  if (slot) qr_describe(slot, &fault->block);
}

/* Makes all but a live block's own bytes padding, and records it. */
static void qr_slot_dress(quarry_t *heap, struct qr_slot *slot) {
  qr_junk(qr_slot_body(slot), qr_user_start(slot), QR_PAD_JUNK);
  qr_junk(qr_user_end(slot), qr_slot_end(slot), QR_PAD_JUNK);
  qr_poison(slot->start, slot->extent);
  qr_unpoison(qr_user_start(slot), qr_user_size(slot));
  qr_slot_store(heap, slot);
}

/* OK, OVERFLOW, or CORRUPT for a write before the block. */
static enum quarry_status qr_check_padding(const struct qr_slot *slot) {
  if (qr_find_stain(qr_slot_body(slot), qr_user_start(slot), QR_PAD_JUNK)) return QUARRY_CORRUPT;
  return qr_find_stain(qr_user_end(slot), qr_slot_end(slot), QR_PAD_JUNK) ? QUARRY_OVERFLOW
                                                                          : QUARRY_OK;
}

#endif
