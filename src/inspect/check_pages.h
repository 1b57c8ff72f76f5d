/* The audit of the spans, their trees, the index, and each page and slab. */
#ifndef QR_CHECK_PAGES_H
#define QR_CHECK_PAGES_H

#include "audit.h"

QR_COLD bool qr_check_leaf(const struct qr_tree *tree, size_t index) {
  for (unsigned level = 0; level <= qr_tree_height(tree); level++, index /= 2) {
    struct qr_summary sum;
    if (level)
      qr_summarise(&sum, qr_node(tree, level - 1, 2 * index), QR_WORD_BITS << (level - 1));
    else
      qr_summarise_leaf(&sum, *qr_leaf(tree, index));
    if (!qr_same_summary(&sum, qr_node(tree, level, index))) return false;
  }
  return true;
}

/* Checks the next leaf of a set's spans from *address on, and the way there. The last sets *done.
 */
QR_COLD bool qr_check_spans(quarry_t *heap, struct qr_spans *set, uintptr_t *address, bool *done,
                            struct qr_audit *audit) {
  struct qr_span *span = NULL;
  if (set->links_seal != (uint32_t)qr_scramble((uintptr_t)set->root)) return false;
  for (struct qr_span *at = set->root; at; at = at->child[*address > at->last_byte]) {
    if (at->links_seal != qr_links_seal(at)) return false;
    if ((at->count || at->seal) &&
        ((uintptr_t)at->tree.leaves - (uintptr_t)(at + 1) > QR_WORD_BITS * sizeof(qr_word) ||
         at->seal != qr_span_seal(at)))
      return false;
    if (*address <= at->last_byte) span = at;
  }
  if ((*done = !span)) return qr_tally(audit, set, set->free_units), true;
  if (set == &heap->pool.regions && *address <= span->first_byte)
    qr_tally(audit, &heap->pool.region_count, -(qr_word)1);
  unsigned shift =
      set == &heap->pool.regions || set == &heap->pool.pieces ? QR_PAGE_SHIFT : QR_LINE_SHIFT;
  uintptr_t unit = qr_max(*address >> shift, span->first);
  *address = ((unit | (QR_WORD_BITS - 1)) + 1) << shift;
  if (!span->count || unit - span->first >= span->count || *address - 1 >= span->last_byte)
    *address = span->last_byte + 1;
  if ((*done = !*address)) qr_tally(audit, set, set->free_units);
  if (!span->count || unit - span->first >= span->count) return true;
  if (unit == span->first) {
    if (span->pages) qr_tally(audit, &heap->pool.pages, -span->count);
    if (span->pages || span->borrowed)
      qr_tally(audit, &heap->pool.bytes, span->first_byte - span->last_byte - 1);
    const struct qr_summary *root = qr_tree_root(&span->tree);
    if (span->own_longest != root->longest || span->own_natural != root->natural) return false;
    uint32_t longest = span->longest, natural = span->natural;
    if (qr_span_gather(span)) return span->longest = longest, span->natural = natural, false;
    if ((span->pages && span->count > heap->pool.largest)) return false;
  }
  size_t leaf = qr_leaf_of(&span->tree, unit);
  struct qr_pool *pool = &heap->pool;
  if (span == pool->stale.span) {
    if (pool->stale.first < span->tree.first_leaf ||
        pool->stale.last - pool->stale.first >= QR_MOST_STALE ||
        pool->stale.last > span->tree.last_leaf)
      return false;
    qr_pool_settle(pool);
  }
  if (span == pool->top.span &&
      (pool->top.leaf < span->tree.first_leaf || pool->top.leaf > span->tree.last_leaf ||
       (leaf > pool->top.leaf && *qr_leaf(&span->tree, leaf))))
    return false;
  qr_tally(audit, set, -(qr_word)qr_count_bits(*qr_leaf(&span->tree, leaf)));
  return qr_check_leaf(&span->tree, leaf);
}

QR_COLD bool qr_is_class(quarry_t *heap, const struct qr_class *cls) {
  if ((uintptr_t)cls % QR_LINE) return false;
  if ((uintptr_t)cls - (uintptr_t)heap->classes < sizeof heap->classes) return cls->number;
  const quarry_cache_t *cache = (const void *)cls;
  return qr_span_holding(&heap->pool.loans, (uintptr_t)cls) && cache->heap == heap &&
         cache->seal == qr_cache_seal(cache);
}

/* Whether this is a slab's header, as its first page's descriptor says. */
QR_COLD bool qr_is_slab(quarry_t *heap, struct qr_slab *slab) {
  if (!qr_is_readable(heap, slab) || !qr_is_readable(heap, slab->marks)) return false;
  struct qr_span *span = qr_handing_out(heap, slab->base);
  if (!span || slab->base % QR_PAGE || !qr_is_class(heap, slab->cls)) return false;
  return qr_descriptor(span, qr_page_of(slab->base))->link == (uintptr_t)slab->marks &&
         slab->pages <= span->first + span->count - qr_page_of(slab->base);
}

QR_COLD bool qr_check_slab(quarry_t *heap, struct qr_slab *slab, struct qr_audit *audit) {
  struct qr_class *cls = slab->cls;
  size_t stock = 0, capacity = qr_header_is_inside(slab)
                                   ? qr_capacity_with_header(cls->stride, slab->pages)
                                   : slab->pages * QR_PAGE / cls->stride;
  if (!capacity || slab->capacity != capacity) return false;
  for (size_t i = 0; i < qr_mark_bytes(cls->stride, capacity); i++) {
    uint8_t mark = qr_load(&slab->marks[i], QR_RELAXED);
    bool stocked = i < capacity && *qr_stock_word(slab, i) & qr_bit(i);
    if (mark == QR_LIVE ? stocked || i >= capacity : mark && mark != cls->first_mark) return false;
  }
  for (size_t i = 0; i < capacity; i += QR_WORD_BITS)
    stock += qr_count_bits(*qr_stock_word(slab, i));
  qr_tally(audit, &cls->slabs, -(qr_word)1), qr_tally(audit, &cls->pages, -(qr_word)slab->pages);
  qr_tally(audit, &cls->blocks, -capacity), qr_tally(audit, &cls->stock, -stock);
  if (stock != slab->stock || (slab->next && !qr_is_slab(heap, slab->next))) return false;
  bool kept = slab->keeper < heap->config.cpus;
  if (stock == capacity && !kept && !cls->type_stable) return false;
  if (stock == capacity && !slab->back) return !kept; /* it waits for quiesce */
  if (!stock) return kept && !slab->back && !slab->next;
  if (!kept && slab->keeper != QR_NO_KEEPER) return false;
  struct qr_magazine *keeper = kept ? qr_magazine_of(heap, cls, slab->keeper) : NULL;
  if (kept) qr_tally(audit, &keeper->kept_count, -(qr_word)1);
  struct qr_slab *before = (void *)((uintptr_t)slab->back - offsetof(struct qr_slab, next));
  if (slab->back != (kept               ? &keeper->kept
                     : stock < capacity ? &cls->partial
                                        : &qr_cache_of(cls)->empty) &&
      !(qr_is_slab(heap, before) && before->cls == cls && before->keeper == slab->keeper))
    return false;
  return *slab->back == slab && (!slab->next || slab->next->back == &slab->next);
}

/* Whether a page's descriptor is the one that its stretch calls for. */
QR_COLD bool qr_check_page(const struct qr_span *span, uintptr_t number,
                           const struct qr_stretch *at) {
  struct qr_page *page = qr_descriptor(span, number);
  uint32_t use = qr_load(&page->tag, QR_RELAXED) & (QR_PINNED - 1);
  uint8_t mark = qr_load(&page->mark, QR_RELAXED);
  bool is_free = *qr_leaf(&span->tree, qr_leaf_of(&span->tree, number)) & qr_bit(number);
  bool starts = number == at->first && !at->slab && !is_free;
  if (is_free != (at->use == QR_IN_POOL) || mark > (starts && use != QR_KIND_ARENA)) return false;
  if (at->slab)
    return use == qr_slab_use(at->slab, number - at->first) &&
           page->link == (uintptr_t)at->slab->marks && page->start == (uint16_t)at->slab->base;
  if (starts && qr_starts_run(use))
    return use == QR_KIND_SHORT ? page->link - 2 < QR_SHORT_PAGES - 1
                                : use == QR_KIND_RUN || use == QR_KIND_ARENA;
  uintptr_t inner = at->first;
  while (!is_free && inner < number) inner += inner & -inner;
  if (!starts && !is_free && inner == number)
    return use == QR_KIND_INNER && page->link == number - at->first;
  return use == QR_PLAIN_PAGE && page->link == (uintptr_t)&page->mark &&
         page->start == (uint16_t)qr_address_of(number);
}

/* The index leads to a piece from its own pages alone, and nowhere from a region's. */
QR_COLD bool qr_check_index(quarry_t *heap, const struct qr_slice *slice) {
  uintptr_t zone = qr_zone_of(slice->page);
  void *node = NULL;
  for (struct qr_zones *table = heap->pool.index; table; table = table->next) {
    if ((uintptr_t)table % QR_LINE || !qr_is_record(heap, (uintptr_t)table)) return false;
    if (table->keys[zone % QR_NODE_SLOTS] == zone + 1) node = table->nodes[zone % QR_NODE_SLOTS];
  }
  for (unsigned level = QR_INDEX_LEVELS; node && level--;) {
    if ((uintptr_t)node % QR_LINE || !qr_is_record(heap, (uintptr_t)node)) return false;
    if (level) node = *qr_node_slot(node, slice->page, level);
  }
  struct qr_span *span = slice->span;
  uintptr_t page = slice->page & -(uintptr_t)QR_NODE_SLOTS;
  do {
    void *found = node ? *qr_node_slot(node, page, 0) : NULL;
    if (page - span->first < span->count ? found != (span->borrowed ? span : NULL) : found == span)
      return false;
  } while (++page % QR_NODE_SLOTS);
  return true;
}

QR_COLD bool qr_check_slice(quarry_t *heap, const struct qr_slice *slice, struct qr_audit *audit) {
  struct qr_span *span = slice->span;
  struct qr_stretch at;
  if (!qr_check_index(heap, slice)) return false;
  for (uintptr_t number = slice->page; number < slice->stop; number++) {
    struct qr_page *page = qr_descriptor(span, number);
    uint32_t tag = qr_load(&page->tag, QR_RELAXED);
    if (!(tag & QR_KIND)) return false;
    if (qr_is_slab_kind(tag) && (number == slice->page || page->link != page[-1].link) &&
        !qr_is_slab(heap, qr_slab_of(page->link)))
      return false;
  }
  for (uintptr_t number = slice->page; number < slice->stop;) {
    qr_stretch_at(slice, number, &at);
    if (at.first > number || at.stop <= number || at.stop > span->first + span->count) return false;
    bool starts = at.first == number && at.use != QR_IN_POOL;
    if (starts && at.slab && !qr_check_slab(heap, at.slab, audit)) return false;
    for (; number < qr_min(at.stop, slice->stop); number++)
      if (!qr_check_page(span, number, &at)) return false;
    uint32_t kind = qr_load(&qr_descriptor(span, at.first)->tag, QR_RELAXED) & QR_KIND;
    if (starts &&
        (kind == QR_KIND_ARENA) != !!qr_span_holding(&heap->pool.loans, qr_address_of(at.first)))
      return false;
    if (!starts || (kind != QR_KIND_PAGE && kind != QR_KIND_SHORT)) continue;
    struct qr_class *cls = &heap->classes[QR_PAGE_CLASS - 1 + at.stop - at.first];
    qr_tally(audit, &cls->pages, at.first - at.stop), qr_tally(audit, &cls->blocks, -(qr_word)1);
  }
  return true;
}

#endif
