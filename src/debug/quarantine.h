/* The memory that a checked build withholds from the core, and gives back when a request needs it:
 * freed slots that wait in the quarantine, and the guard pages of live blocks. Each is a list of
 * notes, so it grows with the heap and no stray write can break it. Everything needs the gate. */
#ifndef QR_QUARANTINE_H
#define QR_QUARANTINE_H

#include "../cpu/give.h"
#include "../cpu/resize.h"
#include "slot.h"

static struct qr_note *qr_oldest_note(const struct qr_link *list) {
  qr_assert(list->next != list);
  return qr_container_of(list->next, struct qr_note, link);
}

/* ---- The quarantine ---- */

static size_t qr_weight(size_t extent) { return qr_min(extent, QR_MOST_WEIGHT); }

/* What the core knows of a slot that it takes to be live or parked. */
static void qr_locate_slot(quarry_t *heap, uintptr_t start, struct qr_found *found) {
  struct qr_descriptor *descriptor = qr_descriptor_at(&heap->pool, start);
  /* qr_locate knows every block but a single page that is not live. */
  qr_found_pages(found, descriptor, qr_page_of(start), 1, &heap->classes[QR_PAGE_CLASS]);
  if ((qr_load(&descriptor->state, QR_RELAXED) & QR_KIND) != QR_KIND_PAGE)
    qr_locate(heap, start, found);
  qr_assert(found->base == start);
}

/* Where the first slot that waits in a page starts. */
static uintptr_t qr_first_quarantined(const struct qr_note *note) {
  uintptr_t start = note->first;
  for (uint64_t bits = note->quarantined; !(bits & 1); bits >>= 1) start += note->extent;
  return start;
}

/* Gives all the slots that wait in one page back to their slab or the pool. They skip the
 * magazines, which would only hand them out again at once. */
static void qr_quarantine_release(quarry_t *heap, struct qr_note *note) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  uintptr_t start = note->first;
  size_t extent = note->extent;
  uint64_t bits = note->quarantined;
  note->quarantined = 0;
  qr_link_remove(&note->link);
  shadow->quarantine_notes--;

  qr_lock_cpu(&heap->cpus[0]);
  for (; bits; bits >>= 1) {
    if (bits & 1) {
      struct qr_found found;
      qr_locate_slot(heap, start, &found);
      shadow->quarantined--;
      shadow->weight -= qr_weight(extent);
      if (found.cls) *qr_quarantined(heap, found.cls) -= 1;
      if (!found.cls) shadow->quarantined_runs -= extent;
      qr_return_block(heap, &found);
    }
    start += extent;
  }
  qr_unlock_cpu(&heap->cpus[0]);
}

/* Takes a slot that has just been closed. Its mark is then free, as a parked block's is. A page
 * goes to the list's end with each free in it, so a slot waits at least as long as in a queue.
 */
static void qr_quarantine(quarry_t *heap, const struct qr_slot *slot) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_found found;
  qr_locate_slot(heap, slot->start, &found);
  /* While a call is emptying the quarantine, nothing joins it, or that call might never end. */
  if (shadow->emptiers) {
    qr_lock_cpu(&heap->cpus[0]);
    qr_return_block(heap, &found);
    qr_unlock_cpu(&heap->cpus[0]);
    return;
  }
  size_t most = qr_min(heap->pool.pages * (QR_PAGE / QR_QUARANTINE_DIVISOR), QR_MOST_QUARANTINED);
  while (shadow->quarantine_notes && shadow->weight + qr_weight(slot->extent) > most)
    qr_quarantine_release(heap, qr_oldest_note(&shadow->quarantine));

  qr_store(found.mark, QR_FREE, QR_RELAXED);
  shadow->quarantined++;
  shadow->weight += qr_weight(slot->extent);
  if (found.cls) *qr_quarantined(heap, found.cls) += 1;
  if (!found.cls) shadow->quarantined_runs += slot->extent;

  struct qr_note *note = qr_note_at(slot->span, slot->start);
  if (note->quarantined)
    qr_link_remove(&note->link);
  else
    shadow->quarantine_notes++;
  qr_link_append(&shadow->quarantine, &note->link);
  /* In halves, since a 64-bit shift can be a call into libgcc. */
  size_t index = (slot->start - note->first) / slot->extent;
  note->quarantined |= index < 32 ? 1u << index : (uint64_t)(1u << (index - 32)) << 32;
}

static bool qr_waits_in_quarantine(quarry_t *heap, const struct qr_class *only) {
  return only ? *qr_quarantined(heap, only) != 0 : heap->pool.shadow.quarantine_notes != 0;
}

/* Releases the oldest page's slots, if they are of one class or that is NULL. Otherwise the list
 * turns on, and a full turn leaves the others in their sequence. */
static void qr_quarantine_step(quarry_t *heap, const struct qr_class *only) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_found found;
  if (only) qr_locate_slot(heap, qr_first_quarantined(qr_oldest_note(&shadow->quarantine)), &found);
  if (!only || found.cls == only)
    qr_quarantine_release(heap, qr_oldest_note(&shadow->quarantine));
  else
    qr_list_turn(&shadow->quarantine);
}

/* ---- Guard pages ---- */

/* These two add a live block to the counts and the list of guarded blocks, and take it out. The
 * core already counts an object's padding as overhead. */

static void qr_count_in(struct qr_shadow *shadow, const struct qr_checked *at) {
  const struct qr_slot *slot = &at->slot;
  if (!at->cache) shadow->padding += slot->extent - qr_user_size(slot);
  if (!qr_has_guard_page(slot)) return;
  shadow->guard_pages++;
  qr_link_append(&shadow->guarded, &qr_note_at(slot->span, slot->start)->link);
}

static void qr_count_out(struct qr_shadow *shadow, const struct qr_checked *at) {
  const struct qr_slot *slot = &at->slot;
  if (!at->cache) shadow->padding -= slot->extent - qr_user_size(slot);
  if (!qr_has_guard_page(slot)) return;
  shadow->guard_pages--;
  qr_link_remove(&qr_note_at(slot->span, slot->start)->link);
}

static bool qr_may_guard(struct qr_pool *pool) {
  /* A host that lends has more where that came from. */
  return qr_load(&pool->host_lends, QR_RELAXED) ||
         pool->shadow.guard_pages < pool->pages / QR_GUARD_DIVISOR;
}

/* Whether a want would fit in a slot's guard page and the free pages after it. The pages of a block
 * that is being resized, if there is one, count as free. */
static bool qr_is_in_the_way(const struct qr_slot *slot, const struct qr_want *want,
                             const struct qr_run *resized) {
  const struct qr_span *span = slot->span;
  uintptr_t guard = qr_page_of(slot->start + slot->extent - 1);
  uintptr_t end = span->first + span->count;
  if (span->kind == QR_LARGE_PIECE) return false;
  /* No more than this has to be free, so the scan is no longer than the request. */
  end = qr_min(end - guard, want->pages + want->align) + guard;
  uintptr_t stop = qr_end_of_free(&span->tree, guard + 1, end);
  if (resized && resized->span == span && stop == resized->first)
    stop = qr_end_of_free(&span->tree, qr_min(resized->stop, end), end);
  return qr_highest_fit(guard, qr_min(stop, want->limit), want->pages, want->align) != 0;
}

/* Gives the pool the oldest guard page, if that is in a want's way. Otherwise the list turns on. A
 * block that has overflowed keeps its page, which is the evidence. */
static bool qr_give_up_guard_page(quarry_t *heap, const struct qr_want *want,
                                  const struct qr_run *resized) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_checked at;
  struct qr_slot *slot = &at.slot;
  uintptr_t start = qr_oldest_note(&shadow->guarded)->first;
  qr_checked_at(qr_span_at(&heap->pool, start), start, &at);
  bool is_resized = resized && resized->first == qr_page_of(start);
  if (is_resized || !qr_is_in_the_way(slot, want, resized) || qr_check_padding(slot) != QUARRY_OK) {
    qr_list_turn(&shadow->guarded);
    return false;
  }
  struct qr_run run;
  qr_run_init(&run, &heap->pool, start, slot->extent);
  qr_count_out(shadow, &at);
  qr_run_cut(heap, &run, run.stop - 1);
  slot->extent -= QR_PAGE;
  slot->label.slack -= QR_PAGE;
  qr_note_at(slot->span, start + slot->extent)->kind = QR_NO_SLOT;
  qr_slot_store(slot, 0);
  qr_count_in(shadow, &at);
  return true;
}

#endif
