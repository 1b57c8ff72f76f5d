/* A slot's life: its block is made live, checked, and freed. Everything here needs the gate. */
#ifndef QR_SLOT_H
#define QR_SLOT_H

#include "../cpu/locate.h"

/* A slot, and what the core says of it. */
struct qr_checked {
  struct qr_slot slot;
  quarry_cache_t *cache; /* whose slab it is in now, or NULL */
  bool live;
  bool raw; /* an object that is not constructed */
};

static struct qr_slab *qr_slab_at(struct qr_span *span, uintptr_t address) {
  struct qr_view view;
  qr_descriptor_view(qr_descriptor_in(span, qr_page_of(address)), &view);
  return qr_is_in_slab(view.state) ? qr_slab_of(view.link) : NULL;
}

/* As qr_slot_at. */
static size_t qr_checked_at(struct qr_span *span, uintptr_t address, struct qr_checked *at) {
  struct qr_slot *slot = &at->slot;
  size_t part = qr_slot_at(span, address, slot);
  struct qr_slab *slab = slot->kind >= QR_SLAB_SLOT ? qr_slab_at(span, address) : NULL;
  at->cache = NULL;
  at->live = slot->kind == QR_RUN_SLOT && !slot->label.freed;
  at->raw = false;
  if (!slab) return part;
  struct qr_found found;
  found.mark = NULL;
  at->live = qr_locate_in_slab(slab, slot->start, &found);
  at->raw = found.mark && qr_load(found.mark, QR_RELAXED) == QR_RAW;
  if (qr_is_cache(slab->cls)) at->cache = qr_cache_of(slab->cls);
  return part;
}

/* The class of an object, or NULL for a plain block. */
static const struct qr_class *qr_cache_class(const struct qr_checked *at) {
  return at->cache ? &at->cache->cls : NULL;
}

static bool qr_has_guard_page(const struct qr_slot *slot) {
  return slot->kind == QR_RUN_SLOT && slot->label.slack >= QR_PAGE;
}

/* Of a live block: OK, OVERFLOW, or CORRUPT for a write before it. */
static enum quarry_status qr_check_padding(const struct qr_slot *slot) {
  size_t label = qr_label_bytes(slot);
  size_t slack = slot->label.slack;
  if (!slot->labelled) return QUARRY_CORRUPT;
  if (qr_first_changed(slot->start + label, qr_lead_of(slot) - label, QR_PAD_JUNK))
    return QUARRY_CORRUPT;
  if (qr_first_changed(slot->start + slot->extent - slack, slack, QR_PAD_JUNK))
    return QUARRY_OVERFLOW;
  return QUARRY_OK;
}

/* A freed constructed object cannot be junk, so the last word of its padding is its checksum. A
 * type-stable one has none, since its readers may go on using it. */
static bool qr_has_checksum(const struct qr_checked *at) {
  return QR_DEBUG && at->cache && at->cache->construct && !at->cache->quiesce && !at->raw &&
         at->slot.label.freed;
}

static void *qr_checksum_place(const struct qr_slot *slot) {
  return (void *)(slot->start + slot->extent - sizeof(qr_word));
}

static qr_word qr_object_checksum(const struct qr_slot *slot) {
  return qr_sum_words(1, (const void *)qr_user_start(slot),
                      slot->extent - qr_lead_of(slot) - sizeof(qr_word));
}

static void qr_check_freed_object(const struct qr_checked *at, struct quarry_fault *fault) {
  qr_word stored;
  if (!qr_has_checksum(at)) return;
  qr_copy_words(&stored, qr_checksum_place(&at->slot), sizeof stored);
  if (stored != qr_object_checksum(&at->slot))
    qr_fault_set(fault, QUARRY_WRITE_AFTER_FREE, qr_user_start(&at->slot), &at->slot);
}

/* Labels a slot with a live block, and makes the rest of it padding. The block's first bytes are
 * retained, and the others become junk. */
static void qr_slot_open(struct qr_slot *slot, size_t lead, size_t size, size_t retained,
                         const struct quarry_site *site) {
  uintptr_t block = slot->start + lead;
  size_t slack = slot->extent - lead - size;
  size_t label = qr_label_bytes(slot);
  qr_zero(&slot->label, sizeof slot->label);
  slot->label.allocator = site->caller;
  slot->label.allocator_cpu = site->cpu;
  slot->label.lead_shift = lead ? qr_lowest_bit(lead) : 0;
  slot->label.slack = (uint32_t)slack;
  qr_slot_store(slot, 0);
  qr_junk(slot->start + label, lead - label, QR_PAD_JUNK);
  qr_junk(block + retained, size - retained, QR_NEW_JUNK);
  qr_junk(block + size, slack, QR_PAD_JUNK);
  qr_unpoison(block, size);
  qr_poison(block + size, slack);
}

/* Records who has freed a slot, or its pages from an offset on, and starts to watch them. */
static void qr_slot_close(struct qr_checked *at, size_t offset, const struct quarry_site *site) {
  struct qr_slot *slot = &at->slot;
  slot->label.freed = true;
  slot->label.freer = site->caller;
  slot->label.freer_cpu = site->cpu;
  qr_slot_store(slot, offset);
  if (!at->cache || !at->cache->quiesce) qr_poison(slot->start + offset, slot->extent - offset);
  offset += qr_label_bytes(slot);
  if (slot->kind != QR_INTACT_SLOT)
    qr_junk(slot->start + offset, slot->extent - offset, QR_FREED_JUNK);
  if (!qr_has_checksum(at)) return;
  qr_word sum = qr_object_checksum(slot);
  qr_copy_words(qr_checksum_place(slot), &sum, sizeof sum);
}

#endif
