/* The audit of a frozen heap. It goes through the pages, then through the caches' lists, and the
 * two must agree. It checks a pointer before it follows it, and changes nothing that counts. */
#ifndef QR_CHECK_H
#define QR_CHECK_H

#include "survey.h"

/* Counted up over the pages and down over the lists, so that a list with a cycle runs out. */
struct qr_audit {
  size_t held_pages, cached_pages, partial_slabs, queued_slabs, hints;
};

static inline bool qr_deduct(size_t *count, size_t amount) {
  if (*count < amount) return false;
  *count -= amount;
  return true;
}

QR_COLD bool qr_check_tree(struct qr_tree *tree) {
  if (tree->stale_end
          ? tree->stale_first < tree->first_leaf || tree->stale_first >= tree->stale_end ||
                tree->stale_end > tree->last_leaf + 1
          : tree->stale_first)
    return false;
  qr_tree_refresh(tree);
  for (unsigned level = 0; level <= tree->height; level++)
    for (size_t index = tree->first_leaf >> level; index <= tree->last_leaf >> level; index++) {
      struct qr_summary sum;
      qr_summarise(&sum, tree, level, index);
      if (!qr_same_summary(&sum, qr_node(tree, level, index))) return false;
    }
  return true;
}

QR_COLD bool qr_check_pool(quarry_t *heap) {
  bool ceiling_fits = !heap->ceiling;
  for (unsigned i = 0; i < qr_region_count(heap); i++) {
    struct qr_region *region = heap->regions[i];
    if (!qr_check_tree(&region->tree)) return false;
    if (region == heap->ceiling_region) ceiling_fits = heap->ceiling <= region->end_page;
  }
  return ceiling_fits && heap->ceiling % QR_SLAB_PAGES == 0;
}

static inline struct qr_hint *qr_stack_bottom(const struct qr_cache *cache, unsigned shift) {
  return cache->full[shift] - qr_depth(cache->heap->thinning, shift);
}

QR_COLD bool qr_check_stack(const struct qr_cache *cache, unsigned shift, struct qr_audit *audit) {
  struct qr_hint *bottom = qr_stack_bottom(cache, shift), *top = cache->top[shift];
  if (top < bottom || top > cache->full[shift] || bottom->block) return false;
  if (cache->newest[shift] != top->block) return false;
  audit->hints += (size_t)(top - bottom);
  for (; top > bottom; top--)
    for (const struct qr_hint *other = bottom; other < top; other++)
      if (other->block == top->block) return false;
  return true;
}

/* How many hints lead to a free block of this slab. One that leads elsewhere stays unaccounted. */
QR_COLD size_t qr_count_hints(const struct qr_span *span, const struct qr_cache *owner) {
  unsigned shift = span->slab->shift;
  uintptr_t base = qr_address_of(span->page);
  size_t count = 0;
  for (const struct qr_hint *hint = owner->top[shift]; hint->block; hint--) {
    uintptr_t number = hint->block >> shift;
    if (hint->block - base >= QR_SLAB || hint->block & span->slab->offset_mask) continue;
    if (hint->live != qr_live_word(span->slab->live_origin, number)) continue;
    qr_word usable = qr_usable_bits(base, shift, number - number % QR_WORD_BITS);
    count += (usable & ~*hint->live & qr_bit(number)) != 0;
  }
  return count;
}

QR_COLD bool qr_check_header(quarry_t *heap, const struct qr_span *span, struct qr_cache *owner) {
  uintptr_t offset = (uintptr_t)owner - (uintptr_t)heap->caches;
  unsigned shift = span->slab->shift;
  if (offset % sizeof *owner || offset / sizeof *owner >= heap->config.cpus) return false;
  if (span->pages != QR_SLAB_PAGES || span->page % QR_SLAB_PAGES) return false;
  if (shift - 1 >= QR_PAGE_SHIFT || span->slab->offset_mask != (1u << shift) - 1) return false;
  return qr_cursor_word(span->slab) < qr_slab_words(shift) &&
         qr_span_bitmap(span) == qr_slab_bitmap(span->slab, qr_address_of(span->page), shift);
}

QR_COLD bool qr_check_slab(quarry_t *heap, const struct qr_span *span, struct qr_audit *audit) {
  qr_word state = qr_load(&span->slab->state, QR_RELAXED);
  if (!qr_check_header(heap, span, qr_owner(state))) return false;
  unsigned shift = span->slab->shift;
  uintptr_t base = qr_address_of(span->page);
  qr_word *live = qr_span_bitmap(span), *remote = live + qr_remote_offset(shift);
  size_t hints = qr_count_hints(span, qr_owner(state)), taken = hints;
  for (size_t n = 0; n < qr_slab_words(shift); n++) {
    if (live[n] & ~qr_usable_bits(base, shift, qr_word_start(base, shift, n))) return false;
    if (remote[n] & ~(state & QR_QUEUED ? live[n] : 0)) return false;
    taken += qr_count_bits(live[n]);
  }
  audit->hints -= hints;
  audit->partial_slabs += span->slab->available != 0;
  audit->queued_slabs += state & QR_QUEUED;
  return taken + span->slab->available == qr_slab_capacity(shift) && (taken || state & QR_QUEUED);
}

/* Nothing but a span's start may look like a start, and nothing but a slab may have an owner. */
QR_COLD bool qr_check_interior(const struct qr_span *span) {
  for (uintptr_t page = span->page; page < span->page + span->pages; page++) {
    bool starts = page == span->page && span->kind != QR_SPAN_FREE;
    if (!starts && qr_run_kind(qr_run_entry(span->region, page)) >= QR_RUN_LIVE) return false;
    if (span->kind != QR_SPAN_SLAB && qr_load(&qr_header(span->region, page)->state, QR_RELAXED))
      return false;
  }
  return true;
}

QR_COLD bool qr_check_span(quarry_t *heap, const struct qr_span *span, struct qr_audit *audit) {
  uintptr_t end = span->page + span->pages;
  if (span->kind == QR_SPAN_BROKEN || !qr_check_interior(span)) return false;
  if (span->kind == QR_SPAN_FREE) /* it has no slab above the ceiling */
    return qr_max(qr_round_up(span->page, QR_SLAB_PAGES), heap->ceiling) + QR_SLAB_PAGES > end;
  if (qr_tree_scan(&span->region->tree, span->page, end, false) != end) return false;
  audit->held_pages += span->pages;
  if (span->kind == QR_SPAN_CACHED) audit->cached_pages += span->pages;
  return span->kind != QR_SPAN_SLAB || qr_check_slab(heap, span, audit);
}

QR_COLD bool qr_is_held_run(quarry_t *heap, uintptr_t page, size_t pages) {
  struct qr_region *region = qr_region_of(heap, qr_address_of(page));
  if (!region || !qr_hands_out(region, page)) return false;
  uint32_t entry = qr_run_entry(region, page);
  return qr_run_kind(entry) == QR_RUN_HELD && qr_run_pages(entry) == pages;
}

/* Whether a list's entry is the header of 32 KB that are out of the pool, with this owner. */
QR_COLD bool qr_is_header(quarry_t *heap, struct qr_slab *slab, const struct qr_cache *owner) {
  struct qr_region *region = qr_region_of(heap, (uintptr_t)slab);
  if (!region || (uintptr_t)slab % sizeof *slab) return false;
  if (slab < region->slabs || (uintptr_t)slab >= (uintptr_t)region->runs) return false;
  return qr_is_held_run(heap, qr_header_page(region, slab), QR_SLAB_PAGES) &&
         qr_owner(qr_load(&slab->state, QR_RELAXED)) == owner;
}

QR_COLD bool qr_check_slab_lists(struct qr_cache *cache, struct qr_audit *audit) {
  for (unsigned shift = 1; shift < QR_CLASSES; shift++)
    for (struct qr_slab **back = &cache->partial[shift]; *back; back = &(*back)->next)
      if (!qr_is_header(cache->heap, *back, cache) || (*back)->back != back ||
          (*back)->shift != shift || !(*back)->available || !qr_deduct(&audit->partial_slabs, 1))
        return false;
  for (struct qr_slab *slab = (struct qr_slab *)cache->inbox; slab; slab = slab->next_queued)
    if (!qr_is_header(cache->heap, slab, cache) ||
        !(qr_load(&slab->state, QR_RELAXED) & QR_QUEUED) || !qr_deduct(&audit->queued_slabs, 1))
      return false;
  return true;
}

QR_COLD bool qr_check_spares(struct qr_cache *cache, struct qr_audit *audit) {
  size_t spares = 0, pages = 0;
  for (struct qr_slab *slab = cache->spares; slab; slab = slab->next)
    if (++spares > QR_MAX_SPARES || !qr_is_header(cache->heap, slab, NULL)) return false;
  if (spares != cache->spare_count || cache->run_count > QR_MAX_RUNS) return false;
  for (const struct qr_run *run = cache->runs; run < cache->runs + cache->run_count; run++) {
    if (!qr_is_held_run(cache->heap, run->page, run->pages)) return false;
    pages += run->pages;
  }
  return pages == cache->run_pages &&
         qr_deduct(&audit->cached_pages, pages + spares * QR_SLAB_PAGES);
}

QR_COLD bool qr_check(quarry_t *heap) {
  struct qr_cache *end = &heap->caches[heap->config.cpus];
  struct qr_audit audit;
  struct qr_span span;
  qr_zero(&audit, sizeof audit);
  if (!qr_check_pool(heap)) return false;
  for (size_t size = 0; size <= QR_PAGE; size++)
    if (heap->class_of[size] != qr_class_of(heap, size)) return false;
  for (struct qr_cache *cache = heap->caches; cache < end; cache++)
    for (unsigned shift = 1; shift < QR_CLASSES; shift++)
      if (!qr_check_stack(cache, shift, &audit)) return false;
  QR_FOR_EACH_SPAN (heap, span)
    if (!qr_check_span(heap, &span, &audit)) return false;
  for (struct qr_cache *cache = heap->caches; cache < end; cache++)
    if (!qr_check_slab_lists(cache, &audit) || !qr_check_spares(cache, &audit)) return false;
  return audit.held_pages == heap->held &&
         !(audit.cached_pages | audit.partial_slabs | audit.queued_slabs | audit.hints);
}

#endif
