/* The memory that a checked build withholds from the core, and gives back when a request needs it:
 * freed slots that wait in the quarantine, and the guard pages of live blocks. Each is a ring of
 * notes, so it grows with the heap and no stray write can break it. Everything needs the gate. */
#ifndef QR_QUARANTINE_H
#define QR_QUARANTINE_H

#include "../cpu/resize.h"
#include "slot.h"

/* The quarantine holds an eighth of the heap, up to a limit. A large slot weighs less than it is,
 * or one would push out all others. */
enum { QR_QUARANTINE_SHARE = 8, QR_QUARANTINE_LIMIT = 8 << 20, QR_HEAVIEST = 256 << 10 };

/* Guard pages lie apart, so even when given up they serve only small requests. Hence a limit. */
enum { QR_GUARD_SHARE = 6 };

/* A ring is known by its oldest note. */
static inline void qr_ring_append(struct qr_note **ring, struct qr_note *note) {
  if (!*ring) *ring = note->previous = note;
  note->next = *ring, note->previous = (*ring)->previous;
  note->previous->next = note, (*ring)->previous = note;
}

static inline void qr_ring_remove(struct qr_note **ring, struct qr_note *note) {
  note->previous->next = note->next, note->next->previous = note->previous;
  if (*ring == note) *ring = note->next == note ? NULL : note->next;
}

/* Adds a live block to the counts and the ring of guarded blocks, or takes it out of them. */
QR_OUTLINE void qr_count_live(struct qr_shadow *shadow, const struct qr_checked *at, bool add) {
  const struct qr_slot *slot = &at->slot;
  size_t padding = at->cache ? 0 : slot->extent - qr_user_size(slot); /* the core knows a cache's */
  shadow->padding += add ? padding : -padding;
  if (!qr_has_guard_page(slot)) return;
  shadow->guard_pages += add ? 1 : -(size_t)1;
  (add ? qr_ring_append : qr_ring_remove)(&shadow->guarded, qr_note_at(slot->span, slot->start));
}

static inline void qr_count_quarantined(struct qr_shadow *shadow, const struct qr_found *found,
                                        size_t extent, size_t count) {
  shadow->quarantined += count, shadow->weight += count * qr_min(extent, QR_HEAVIEST);
  if (found->cls) *qr_quarantined(found->cls) += count;
  if (!found->cls) shadow->quarantined_runs += count * extent;
}

/* Gives all the slots that wait in one page back to their slab or the pool. They skip the
 * magazines, which would only take memory to make room for them. */
QR_OUTLINE void qr_quarantine_release(quarry_t *heap, struct qr_note *note) {
  uintptr_t start = note->first;
  size_t extent = note->extent;
  uint64_t bits = note->quarantined;
  struct qr_found found;
  note->quarantined = 0;
  qr_ring_remove(&heap->pool.shadow.quarantine, note);
  if (note->kind == QR_RUN_SLOT) /* qr_locate does not describe a free page */
    qr_store(&qr_descriptor(qr_span_of(&heap->pool, start), qr_page_of(start))->mark, QR_LIVE,
             QR_RELAXED);
  qr_lock_cpu(heap->cpus, 0);
  for (; bits; bits >>= 1, start += extent) {
    if (!(bits & 1)) continue;
    qr_locate(heap, start, &found);
    qr_assert(found.base == start);
    qr_count_quarantined(&heap->pool.shadow, &found, extent, -(size_t)1);
    qr_store(found.mark, QR_FREE, QR_RELAXED);
    if (found.cls) {
      qr_give_back(heap->cpus, found.cls, &(struct qr_entry){start, found.mark}, 1);
      continue;
    }
    qr_lock_pool(&heap->pool);
    qr_pool_give_run(&heap->pool, found.span, qr_page_of(start), extent / QR_PAGE);
    qr_unlock_pool(&heap->pool);
  }
  qr_let_go(heap->cpus);
}

/* Takes a slot that has just been closed. Its mark is then free, as a parked block's is. A page
 * goes to the ring's end with each free in it, so no slot leaves before one that was freed earlier.
 */
QR_OUTLINE void qr_quarantine(quarry_t *heap, const struct qr_slot *slot) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_note *note = qr_note_at(slot->span, slot->start);
  struct qr_found found;
  size_t limit = qr_min(heap->pool.pages * (QR_PAGE / QR_QUARANTINE_SHARE), QR_QUARANTINE_LIMIT);
  while (shadow->quarantine && shadow->weight + qr_min(slot->extent, QR_HEAVIEST) > limit)
    qr_quarantine_release(heap, shadow->quarantine);
  qr_locate(heap, slot->start, &found);
  qr_store(found.mark, QR_FREE, QR_RELAXED);
  qr_count_quarantined(shadow, &found, slot->extent, 1);
  if (note->quarantined) qr_ring_remove(&shadow->quarantine, note);
  qr_ring_append(&shadow->quarantine, note);
  size_t index = (slot->start - note->first) / slot->extent;
  note->quarantined |= index < 32 ? 1u << index : (uint64_t)(1u << (index - 32)) << 32;
}

/* Releases the slots of one class, or of all if that is NULL. */
QR_OUTLINE void qr_quarantine_empty(quarry_t *heap, struct qr_class *only) {
  struct qr_note **ring = &heap->pool.shadow.quarantine;
  for (struct qr_note *note = *ring, *next; only ? *qr_quarantined(only) : !!*ring; note = next) {
    struct qr_slab *slab = only && note->kind != QR_RUN_SLOT
                               ? qr_slab_at(qr_span_of(&heap->pool, note->first), note->first)
                               : NULL;
    next = note->next;
    if (!only || (slab && slab->cls == only)) qr_quarantine_release(heap, note);
  }
}

static inline void qr_empty_and_drain(quarry_t *heap, struct qr_class *only) {
  qr_quarantine_empty(heap, only);
  qr_lock_all(heap);
  qr_drain(heap, only);
  qr_unlock_all(heap);
}

static inline bool qr_may_guard(struct qr_pool *pool) {
  return pool->shadow.guard_pages <
         (pool->pages + qr_load(&pool->headroom, QR_RELAXED)) / QR_GUARD_SHARE;
}

/* Makes a live slot of whole pages the run of so many pages at first, which qr_run_fit allows. */
QR_OUTLINE void qr_slot_reshape(quarry_t *heap, struct qr_slot *slot, uintptr_t first,
                                size_t pages) {
  struct qr_found found;
  if (slot->start == qr_address_of(first) && slot->extent == pages * QR_PAGE) return;
  qr_locate(heap, slot->start, &found);
  qr_lock_pool(&heap->pool);
  qr_run_reshape(&heap->pool, &found, first, first + pages);
  qr_unlock_pool(&heap->pool);
  slot->start = found.base, slot->extent = found.size;
}

/* Whether an order would fit in a slot's guard page and the free pages after it. The pages of the
 * slot that is being resized, if there is one, count as free. */
static inline bool qr_is_in_the_way(const struct qr_slot *slot, const struct qr_order *order,
                                    const struct qr_slot *resized) {
  const struct qr_span *span = slot->span;
  uintptr_t guard = qr_page_of(slot->start + slot->extent - 1), end = span->first + span->count;
  uintptr_t stop = qr_tree_scan(&span->tree, guard + 1, end, true);
  if (resized && resized->span == span && stop == qr_page_of(resized->start))
    stop = qr_tree_scan(&span->tree, stop + resized->extent / QR_PAGE, end, true);
  stop = qr_min(stop, order->limit);
  return stop >= guard + order->pages && ((stop - order->pages) & ~(order->align - 1)) >= guard;
}

/* Gives the pool one guard page that is in an order's way, or returns false. A block that has
 * overflowed keeps its page, which is the evidence. */
QR_OUTLINE bool qr_give_up_guard_page(quarry_t *heap, const struct qr_order *order,
                                      const struct qr_slot *resized) {
  struct qr_shadow *shadow = &heap->pool.shadow;
  struct qr_checked at;
  struct qr_slot *slot = &at.slot;
  for (size_t left = shadow->guard_pages; left; left--, shadow->guarded = shadow->guarded->next) {
    uintptr_t start = shadow->guarded->first;
    qr_checked_at(qr_span_of(&heap->pool, start), start, &at);
    if ((resized && resized->start == start) || !qr_is_in_the_way(slot, order, resized) ||
        qr_check_padding(slot))
      continue;
    qr_count_live(shadow, &at, false);
    qr_slot_reshape(heap, slot, qr_page_of(start), slot->extent / QR_PAGE - 1);
    qr_note_at(slot->span, start + slot->extent)->kind = QR_NO_SLOT;
    slot->label.slack -= QR_PAGE;
    qr_slot_store(slot, 0);
    qr_count_live(shadow, &at, true);
    return true;
  }
  return false;
}

#endif
