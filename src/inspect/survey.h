/* Going through the heap in address order. A survey of a running heap takes the pool's lock for one
 * slice at a time, and keeps only an address from one slice to the next. */
#ifndef QR_SURVEY_H
#define QR_SURVEY_H

#include "fault.h"

/* The pages from page to stop, which share a leaf of their span's tree. */
struct qr_slice {
  struct qr_span *span;
  uintptr_t page, stop;
};

/* Moves on to the next slice, starting from one of zeroes. False at the end. */
QR_COLD bool qr_slice_next(struct qr_pool *pool, struct qr_slice *slice) {
  for (uintptr_t page = slice->stop; page <= qr_page_of(~(uintptr_t)0);) {
    struct qr_span *span = qr_span_from(&pool->regions, qr_address_of(page));
    struct qr_span *piece = qr_span_from(&pool->pieces, qr_address_of(page));
    if (!span || (piece && piece->first_byte < span->first_byte)) span = piece;
    if (!span) break;
    page = qr_max(page, span->first);
    if (page - span->first < span->count) {
      slice->span = span, slice->page = page;
      slice->stop = qr_min((page | (QR_WORD_BITS - 1)) + 1, span->first + span->count);
      return true;
    }
    page = qr_page_of(span->last_byte) + 1;
  }
  return false;
}

/* Pages that are one thing. Free ones end with their slice; the rest may reach beyond it. */
struct qr_stretch {
  enum { QR_IN_POOL, QR_IN_SLAB, QR_IN_BLOCK, QR_IN_MAGAZINE, QR_IN_ARENA } use;
  uintptr_t first, stop;
  struct qr_slab *slab;
};

QR_COLD void qr_stretch_at(const struct qr_slice *slice, uintptr_t page,
                           struct qr_stretch *stretch) {
  struct qr_view view;
  qr_page_view(qr_descriptor(slice->span, page), &view);
  stretch->use = QR_IN_POOL, stretch->first = page, stretch->slab = NULL;
  if ((stretch->stop = qr_tree_scan(&slice->span->tree, page, slice->stop, true)) > page) return;
  if (qr_is_slab_kind(view.tag)) {
    stretch->use = QR_IN_SLAB, stretch->slab = qr_slab_of(view.link);
    stretch->first = qr_page_of(stretch->slab->base);
    stretch->stop = stretch->first + stretch->slab->pages;
    return;
  }
  if (view.mark != QR_LIVE) stretch->first = qr_run_start(slice->span, page);
  if (stretch->first != page) qr_page_view(qr_descriptor(slice->span, stretch->first), &view);
  stretch->stop = stretch->first + (qr_starts_run(view.tag) ? view.link : 1);
  stretch->use = (view.tag & QR_KIND) == QR_KIND_ARENA ? QR_IN_ARENA
                 : view.mark == QR_LIVE                ? QR_IN_BLOCK
                                                       : QR_IN_MAGAZINE;
}

/* Moves on to the next stretch that starts in a slice, from one whose stop is 0. */
QR_COLD bool qr_stretch_next(const struct qr_slice *slice, struct qr_stretch *stretch) {
  do {
    uintptr_t page = qr_max(stretch->stop, slice->page);
    if (page >= slice->stop) return false;
    qr_stretch_at(slice, page, stretch);
  } while (stretch->first < slice->page);
  return true;
}

#define QR_FOR_EACH_STRETCH(slice, stretch)                                                        \
  for (stretch.stop = 0; qr_stretch_next(slice, &stretch);)

static inline size_t qr_slab_live(const struct qr_slab *slab) {
  size_t live = 0;
  for (size_t i = 0; i < slab->capacity; i++)
    live += qr_load(&slab->marks[i], QR_RELAXED) == QR_LIVE;
  return live;
}

/* Visits each live block of a heap at rest, until visit says no.
 */
QR_COLD void qr_walk(quarry_t *heap, bool (*visit)(void *context, const struct quarry_block *block),
                     void *context) {
  struct qr_slice slice;
  slice.span = NULL, slice.page = 0, slice.stop = 0;
  struct qr_stretch at;
  struct quarry_block block;
  while (qr_slice_next(&heap->pool, &slice))
    QR_FOR_EACH_STRETCH (&slice, at) {
      qr_describe_block(&block, qr_address_of(at.first), qr_address_of(at.stop - at.first));
      if (at.use == QR_IN_BLOCK && !visit(context, &block)) return;
      for (size_t i = 0; at.slab && i < at.slab->capacity; i++) {
        block.base = (void *)(at.slab->base + i * at.slab->cls->stride);
        block.size = qr_block_size(at.slab->cls);
        if (at.slab->marks[i] == QR_LIVE && !visit(context, &block)) return;
      }
    }
}

#endif
