/* Going through the heap in address order. A survey of a running heap takes the pool's lock for one
 * slice at a time, and keeps only an address from one slice to the next. */
#ifndef QR_SURVEY_H
#define QR_SURVEY_H

#include "../cpu/locks.h"

/* The pages from page to stop, which share a leaf of their span's tree. */
struct qr_slice {
  struct qr_span *span;
  uintptr_t page, stop;
};

/* Puts a slice before the first. */
static void qr_slice_init(struct qr_slice *slice) {
  slice->span = NULL;
  slice->page = slice->stop = 0;
}

/* The lowest region or piece that ends at or after an address, or NULL. */
QR_COLD struct qr_span *qr_page_span_from(const struct qr_pool *pool, uintptr_t address) {
  struct qr_node *lowest = NULL;
  for (unsigned kind = 0; kind < QR_PAGE_SPAN_KINDS; kind++) {
    struct qr_node *node = qr_treap_from(&pool->sets[kind].treap, address);
    if (node && (!lowest || node->first < lowest->first)) lowest = node;
  }
  return qr_span_of_node(lowest);
}

/* Moves on to the next slice. False at the end. */
QR_COLD bool qr_slice_next(struct qr_pool *pool, struct qr_slice *slice) {
  for (uintptr_t page = slice->stop; page <= qr_page_of(~(uintptr_t)0);) {
    struct qr_span *span = qr_page_span_from(pool, qr_address_of(page));
    if (!span) break;
    page = qr_max(page, span->first);
    if (span->is_open && qr_hands_out(span, page)) {
      slice->span = span;
      slice->page = page;
      slice->stop = qr_min(qr_next_word(page), span->first + span->count);
      return true;
    }
    page = qr_page_of(span->node.last) + 1;
  }
  return false;
}

enum qr_stretch_use { QR_IN_POOL, QR_IN_SLAB, QR_IN_BLOCK, QR_IN_MAGAZINE, QR_IN_ARENA };

/* Neighbouring pages that are one thing. Free ones end with their slice; the rest may reach beyond
 * it. A slab with holes is several stretches. */
struct qr_stretch {
  enum qr_stretch_use use;
  uintptr_t first, stop;

  /* Of a slab: the indexes of the blocks that lie wholly in these pages, and so are not gone. */
  struct qr_slab *slab;
  size_t first_block, stop_block;
};

static void qr_stretch_in_slab(struct qr_slab *slab, uintptr_t page, struct qr_stretch *stretch) {
  uintptr_t base = qr_page_of(slab->base);
  size_t stride = slab->cls->stride;
  size_t first = page - base;
  size_t stop = first + 1;
  while (first && !qr_is_hole(slab, first - 1)) first--;
  while (stop < slab->pages && !qr_is_hole(slab, stop)) stop++;
  stretch->use = QR_IN_SLAB;
  stretch->first = base + first;
  stretch->stop = base + stop;
  stretch->slab = slab;
  stretch->stop_block = qr_min(qr_address_of(stop) / stride, slab->capacity);
  stretch->first_block = qr_min((qr_address_of(first) + stride - 1) / stride, stretch->stop_block);
}

/* The stretch that holds a page of a slice. */
QR_COLD void qr_stretch_at(const struct qr_slice *slice, uintptr_t page,
                           struct qr_stretch *stretch) {
  struct qr_span *span = slice->span;
  stretch->use = QR_IN_POOL;
  stretch->first = page;
  stretch->stop = qr_end_of_free(&span->tree, page, slice->stop);
  stretch->slab = NULL;
  stretch->first_block = stretch->stop_block = 0;
  if (stretch->stop > page) return;

  struct qr_view view;
  qr_descriptor_view(qr_descriptor_in(span, page), &view);
  if (qr_is_in_slab(view.state)) {
    qr_stretch_in_slab(qr_slab_of(view.link), page, stretch);
    return;
  }
  stretch->first = page - qr_view_run_start(qr_descriptor_in(span, page), page, &view);
  stretch->stop = stretch->first + qr_max(qr_run_pages(&view), 1);
  stretch->use = view.mark & QR_LIVE ? QR_IN_BLOCK : QR_IN_MAGAZINE;
  if ((view.state & QR_KIND) == QR_KIND_ARENA) stretch->use = QR_IN_ARENA;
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

static size_t qr_live_in_slab(const struct qr_stretch *stretch) {
  size_t live = 0;
  for (size_t i = stretch->first_block; i < stretch->stop_block; i++)
    live += qr_is_live(&stretch->slab->marks[i]);
  return live;
}

#endif
