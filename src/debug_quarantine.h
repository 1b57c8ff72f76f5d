/* The memory that a padded build withholds from the core, and how it is given back when a request
 * needs it: freed slots that wait in the quarantine, and the guard pages of live blocks.
 *
 * The quarantine is a ring, spread over the notes of the largest region, so that it grows with the
 * heap and no stray write can break it. Everything here needs the gate. */
#ifndef QR_DEBUG_QUARANTINE_H
#define QR_DEBUG_QUARANTINE_H

#include "alloc.h"
#include "debug_slot.h"
#include "free.h"
#include "survey.h"

/* It holds an eighth of the heap, up to a limit. A large slot counts for less than it is, or one
 * would push out all others. */
enum { QR_QUARANTINE_SHARE = 8, QR_QUARANTINE_LIMIT = 8 << 20, QR_HEAVIEST = 256 << 10 };

static size_t qr_ring_length(const struct qr_region *ring) {
  return (ring->end_page - ring->first_page) * QR_NOTE_QUEUE;
}

static uintptr_t *qr_ring_entry(const struct qr_region *ring, size_t index) {
  index %= qr_ring_length(ring);
  return &qr_region_note(ring, index / QR_NOTE_QUEUE)->queue[index % QR_NOTE_QUEUE];
}

static void qr_ring_rehome(quarry_t *heap) {
  struct qr_debug *debug = &heap->debug;
  if (!debug->ring) debug->ring = heap->regions[0];
  const struct qr_region *largest = debug->ring;
  debug->regions_seen = qr_region_count(heap);
  for (unsigned i = 0; i < debug->regions_seen; i++)
    if (qr_ring_length(heap->regions[i]) > qr_ring_length(largest)) largest = heap->regions[i];
  for (size_t i = debug->oldest; i < debug->oldest + debug->queued; i++)
    *qr_ring_entry(largest, i) = *qr_ring_entry(debug->ring, i);
  debug->ring = largest;
}

static void qr_release_oldest(quarry_t *heap) {
  struct qr_debug *debug = &heap->debug;
  uintptr_t start = *qr_ring_entry(debug->ring, debug->oldest);
  size_t extent = qr_block_size(heap, start);
  if (++debug->oldest == qr_ring_length(debug->ring)) debug->oldest = 0;
  debug->weight = --debug->queued ? debug->weight - qr_min(extent, QR_HEAVIEST) : 0;
  /* Without this test the core would raise the fault itself, inside the gate. */
  if (extent)
    qr_free(heap, start);
  else
    qr_blame(&debug->pending, QUARRY_CORRUPT, start, NULL);
}

static void qr_quarantine(quarry_t *heap, const struct qr_slot *slot) {
  struct qr_debug *debug = &heap->debug;
  size_t limit = qr_min(heap->pages * (QR_PAGE / QR_QUARANTINE_SHARE), QR_QUARANTINE_LIMIT);
  size_t weight = qr_min(slot->extent, QR_HEAVIEST);
  if (debug->regions_seen != qr_region_count(heap)) qr_ring_rehome(heap);
  while (debug->queued &&
         (debug->queued == qr_ring_length(debug->ring) || debug->weight + weight > limit))
    qr_release_oldest(heap);
  *qr_ring_entry(debug->ring, debug->oldest + debug->queued++) = slot->start;
  debug->weight += weight;
}

/* Returns how many pages the pool gained. */
static size_t qr_empty_quarantine(quarry_t *heap) {
  size_t held = heap->held;
  while (heap->debug.queued) qr_release_oldest(heap);
  return held - heap->held;
}

/* Whether a request would fit in a live run's last page and the free pages after it. */
static bool qr_is_in_the_way(const struct qr_span *span, const struct quarry_request *request) {
  struct qr_want want;
  uintptr_t end = span->page + span->pages;
  want.pages = qr_pages_for(request->size);
  want.align = qr_pages_for(qr_alignment(request->size, request->align));
  want.limit = request->below ? qr_page_of(request->below) : QR_NO_LIMIT;
  return qr_fit(&want, end - 1,
                qr_tree_scan(&span->region->tree, end, span->region->end_page, true));
}

/* An overflowed block keeps its guard page, which is the evidence. */
static bool qr_shed_guard_page(quarry_t *heap, const struct qr_span *span) {
  struct qr_slot slot;
  if (!qr_slot_load(heap, &slot, qr_address_of(span->page), span->pages * QR_PAGE) ||
      !qr_has_guard_page(&slot) || qr_check_padding(&slot))
    return false;
  qr_resize_run(heap, span->page, span->pages, span->pages - 1, false);
  slot.extent -= QR_PAGE;
  slot.record.slack -= QR_PAGE;
  qr_slot_store(heap, &slot);
  return true;
}

/* With the quarantine empty, gives up guard pages that are in a request's way: up to half of all
 * at a time, so that filling a heap takes few walks. False if none went. */
static bool qr_shed_guard_pages(quarry_t *heap, const struct quarry_request *request) {
  size_t *count = &heap->debug.guard_pages, before = *count;
  struct qr_span span;
  QR_FOR_EACH_SPAN (heap, span) {
    if (*count <= before / 2) break;
    if (span.kind == QR_SPAN_LIVE && qr_is_in_the_way(&span, request))
      *count -= qr_shed_guard_page(heap, &span);
  }
  return *count < before;
}

#endif
