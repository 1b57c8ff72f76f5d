/* Going through the whole heap in address order. It must be frozen, or at rest. */
#ifndef QR_SURVEY_H
#define QR_SURVEY_H

#include "cache.h"

/* A stretch of pages that is one thing. */
struct qr_span {
  enum { QR_SPAN_FREE, QR_SPAN_SLAB, QR_SPAN_LIVE, QR_SPAN_CACHED, QR_SPAN_BROKEN } kind;
  struct qr_region *region;
  unsigned next_region;
  uintptr_t page;
  size_t pages;
  struct qr_slab *slab;
};

static inline void qr_span_describe(struct qr_span *span) {
  struct qr_region *region = span->region;
  uint32_t entry = qr_run_entry(region, span->page);
  span->slab = qr_header(region, span->page);
  span->kind = QR_SPAN_FREE;
  span->pages = qr_tree_scan(&region->tree, span->page, region->end_page, true) - span->page;
  if (span->pages) return;
  span->pages = qr_run_pages(entry);
  if (qr_run_kind(entry) < QR_RUN_LIVE || span->pages - 1 >= region->end_page - span->page)
    span->kind = QR_SPAN_BROKEN, span->pages = 1;
  else if (qr_run_kind(entry) == QR_RUN_LIVE)
    span->kind = QR_SPAN_LIVE;
  else
    span->kind = qr_load(&span->slab->state, QR_RELAXED) ? QR_SPAN_SLAB : QR_SPAN_CACHED;
}

QR_COLD bool qr_span_next(quarry_t *heap, struct qr_span *span) {
  span->page += span->pages;
  if (!span->region || span->page == span->region->end_page) {
    if (span->next_region == qr_region_count(heap)) return false;
    span->region = heap->regions[span->next_region++];
    span->page = span->region->first_page;
  }
  qr_span_describe(span);
  return true;
}

#define QR_FOR_EACH_SPAN(heap, span) for (qr_zero(&span, sizeof span); qr_span_next(heap, &span);)

static inline qr_word *qr_span_bitmap(const struct qr_span *span) {
  return qr_live_word(span->slab->live_origin, qr_address_of(span->page) >> span->slab->shift);
}

/* The allocated blocks in the nth word of a slab. */
static inline qr_word qr_span_allocated(const struct qr_span *span, size_t n) {
  qr_word *live = qr_span_bitmap(span) + n;
  return *live & ~live[qr_remote_offset(span->slab->shift)];
}

QR_COLD size_t qr_span_live_blocks(const struct qr_span *span) {
  size_t count = 0;
  for (size_t n = 0; n < qr_slab_words(span->slab->shift); n++)
    count += qr_count_bits(qr_span_allocated(span, n));
  return count;
}

/* Calls visit with each live block of a span. False once visit has said so. */
QR_COLD bool qr_span_walk(const struct qr_span *span,
                          bool (*visit)(void *context, const struct quarry_block *block),
                          void *context) {
  struct quarry_block block;
  qr_zero(&block, sizeof block);
  block.base = (void *)qr_address_of(span->page);
  block.size = span->pages * QR_PAGE;
  if (span->kind != QR_SPAN_SLAB) return span->kind != QR_SPAN_LIVE || visit(context, &block);
  unsigned shift = span->slab->shift;
  block.size = (size_t)1 << shift;
  for (size_t n = 0; n < qr_slab_words(shift); n++)
    for (qr_word bits = qr_span_allocated(span, n); bits; bits &= bits - 1) {
      uintptr_t number = qr_word_start(qr_address_of(span->page), shift, n) + qr_lowest_bit(bits);
      block.base = (void *)(number << shift);
      if (!visit(context, &block)) return false;
    }
  return true;
}

QR_COLD void qr_walk(quarry_t *heap, bool (*visit)(void *context, const struct quarry_block *block),
                     void *context) {
  struct qr_span span;
  QR_FOR_EACH_SPAN (heap, span)
    if (!qr_span_walk(&span, visit, context)) return;
}

enum { QR_RUN_ORDERS = 12 };

/* The heap in numbers. Class 0 stands for the blocks of whole pages. */
struct qr_census {
  size_t slabs[QR_CLASSES], live[QR_CLASSES], cached[QR_CLASSES];
  size_t free_runs[QR_RUN_ORDERS]; /* by log2 of their pages; the last takes all longer ones */
  size_t pool_pages, largest_run, cached_pages, large_pages;
  size_t live_blocks, live_bytes, free_bytes;
};

QR_COLD void qr_count_span(struct qr_census *census, const struct qr_span *span) {
  size_t size = span->pages * QR_PAGE, blocks = 1, live = span->kind == QR_SPAN_LIVE;
  unsigned shift = 0, order = 0;
  if (span->kind == QR_SPAN_SLAB) {
    shift = span->slab->shift;
    size = (size_t)1 << shift, blocks = qr_slab_capacity(shift), live = qr_span_live_blocks(span);
    census->slabs[shift]++;
    census->cached[shift] += blocks - live - span->slab->available;
  } else if (span->kind == QR_SPAN_FREE) {
    while (order < QR_RUN_ORDERS - 1 && span->pages >> (order + 1)) order++;
    census->free_runs[order]++;
    census->pool_pages += span->pages;
    census->largest_run = qr_max(census->largest_run, span->pages);
  } else {
    *(live ? &census->large_pages : &census->cached_pages) += span->pages;
  }
  census->live[shift] += live;
  census->live_blocks += live;
  census->live_bytes += live * size;
  census->free_bytes += (blocks - live) * size;
}

QR_COLD void qr_take_census(quarry_t *heap, struct qr_census *census) {
  struct qr_span span;
  qr_zero(census, sizeof *census);
  QR_FOR_EACH_SPAN (heap, span) qr_count_span(census, &span);
}

/* Needs the pool's lock. On 32 bits, the regions may add up to 4 GiB. */
QR_COLD uint64_t qr_total_bytes(quarry_t *heap) {
  uint64_t total = 0;
  for (unsigned i = 0; i < qr_region_count(heap); i++)
    total += heap->regions[i]->last_byte - heap->regions[i]->first_byte + 1;
  return total;
}

#endif
