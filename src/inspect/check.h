/* The audit. It works in slices, each under every lock, and checks a pointer before it follows it.
 * Counts that span slices are compared only if no one else has taken a lock meanwhile. It cannot
 * tell a lost block from one that a fast path holds: the census shows those. */
#ifndef QR_CHECK_H
#define QR_CHECK_H

#include "../cpu/drain.h"
#include "survey.h"

struct qr_audit {
  uint32_t turns; /* the sum of the locks' turns that the next slice expects */
  bool disturbed;
  /* Each count is added where it is kept and subtracted where it is found, under a weight that its
   * own address gives, so that all of them cancel. */
  qr_word balance;
  uintptr_t irq;
};

QR_COLD void qr_tally(struct qr_audit *audit, const void *counter, qr_word amount) {
  audit->balance += (qr_scramble((uintptr_t)counter) | 1) * amount;
}

static inline uint32_t qr_turns(quarry_t *heap) {
  uint32_t turns = qr_load(&heap->pool.lock.turn, QR_RELAXED);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    turns += qr_load(&heap->cpus[i].lock.turn, QR_RELAXED);
  return turns;
}

QR_COLD void qr_audit_begin(quarry_t *heap, struct qr_audit *audit) {
  qr_give_way(&heap->pool.lock);
  audit->irq = qr_all_begin(heap);
  qr_lock_pool(&heap->pool);

  audit->disturbed |= audit->turns != qr_turns(heap);
}

QR_COLD bool qr_audit_end(quarry_t *heap, struct qr_audit *audit, bool sound) {
  audit->turns = qr_turns(heap) + 2 * (heap->config.cpus + 1);
  qr_unlock_pool(&heap->pool);
  qr_all_end(heap, audit->irq);
  return sound;
}

/* A region or piece that hands out this address, or NULL. It does not trust the index. */
QR_COLD struct qr_span *qr_handing_out(quarry_t *heap, uintptr_t address) {
  struct qr_span *span = qr_span_holding(&heap->pool.regions, address);
  if (!span) span = qr_span_holding(&heap->pool.pieces, address);
  return span && qr_hands_out(span, qr_page_of(address)) ? span : NULL;
}

/* Whether an address is in an arena. */
QR_COLD bool qr_is_record(quarry_t *heap, uintptr_t address) {
  return qr_span_holding(&heap->pool.reserve, address) ||
         qr_span_holding(&heap->pool.ledger, address) ||
         qr_span_holding(&heap->pool.loans, address);
}

/* Whether the heap owns the memory at an address, so that it may be read. */
QR_COLD bool qr_is_readable(quarry_t *heap, const void *address) {
  return (uintptr_t)address % sizeof(qr_word) == 0 &&
         (qr_handing_out(heap, (uintptr_t)address) || qr_is_record(heap, (uintptr_t)address));
}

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

/* Whether an entry is a block of this class that is neither live nor in the pool or in stock. */
QR_COLD bool qr_check_entry(quarry_t *heap, struct qr_class *cls, const struct qr_entry *entry) {
  struct qr_span *span = qr_handing_out(heap, entry->block);
  if (!span) return false;
  uintptr_t number = qr_page_of(entry->block);
  struct qr_page *page = qr_descriptor(span, number);
  uint32_t kind = qr_load(&page->tag, QR_RELAXED) & QR_KIND;
  if (qr_has_slabs(cls)) {
    struct qr_slab *slab = qr_slab_of(page->link);
    size_t index = (uintptr_t)entry->mark - page->link;
    if (kind != QR_KIND_SLAB || slab->cls != cls || index >= slab->capacity) return false;
    if (entry->block != slab->base + index * cls->stride) return false;
    if (*qr_stock_word(slab, index) & qr_bit(index)) return false;
  } else {
    size_t pages = kind == QR_KIND_PAGE ? 1 : kind == QR_KIND_SHORT ? page->link : 0;
    if (entry->block % QR_PAGE || entry->mark != &page->mark) return false;
    if (pages * QR_PAGE != cls->stride || qr_run_start(span, number) != number) return false;
    if (qr_tree_scan(&span->tree, number, number + 1, false) == number) return false;
  }
  return !(qr_load(entry->mark, QR_RELAXED) & (QR_LIVE | QR_SEEN));
}

/* A closed magazine's blocks. Each is marked as seen for a moment, to find one that is there twice.
 */
QR_COLD bool qr_check_entries(quarry_t *heap, struct qr_class *cls, const struct qr_entry *entries,
                              size_t count) {
  size_t seen = 0;
  for (; seen < count && qr_check_entry(heap, cls, &entries[seen]); seen++)
    qr_store(entries[seen].mark, *entries[seen].mark | QR_SEEN, QR_RELAXED);
  for (size_t i = 0; i < seen; i++)
    qr_store(entries[i].mark, *entries[i].mark & ~QR_SEEN, QR_RELAXED);
  return seen == count;
}

QR_COLD bool qr_check_magazine(quarry_t *heap, struct qr_class *cls, struct qr_magazine *magazine,
                               struct qr_audit *audit) {
  size_t room = magazine->room, depth = qr_depth(magazine);
  uintptr_t record = (uintptr_t)qr_outbox(magazine);
  qr_tally(audit, &magazine->kept_count, magazine->kept_count);
  if (magazine->cls != cls || magazine->reciprocal != qr_reciprocal(cls)) return false;
  if (room ? record % QR_LINE || !qr_is_power_of_two(room) || !qr_is_record(heap, record)
           : record != (uintptr_t)magazine)
    return false;
  if (depth > room || magazine->limit != magazine->bottom + depth * QR_ENTRY) return false;
  if (qr_load(&magazine->top, QR_RELAXED) % sizeof(qr_word)) return false;
  if (qr_load(&magazine->top, QR_RELAXED) + QR_MOST_POPPED * QR_ENTRY < magazine->bottom)
    return false;
  if (qr_stack_end(magazine) > room || qr_outbox_end(magazine) > qr_outbox_size(room)) return false;
  if (magazine->out_limit > qr_outbox_size(depth) || magazine->out_stolen > qr_outbox_end(magazine))
    return false;
  if (magazine->floor != QR_CLOSED &&
      (magazine->floor != magazine->bottom || magazine->stolen || magazine->out_stolen))
    return false;
  if (magazine->slab_pages - 1u >= QR_SLAB_PAGES) return false;
  return magazine->kept
             ? qr_is_slab(heap, magazine->kept) && magazine->kept->back == &magazine->kept
             : !magazine->kept_count;
}

QR_COLD bool qr_check_class(quarry_t *heap, struct qr_class *cls, struct qr_audit *audit) {
  qr_tally(audit, &cls->slabs, cls->slabs), qr_tally(audit, &cls->pages, cls->pages);
  qr_tally(audit, &cls->blocks, cls->blocks), qr_tally(audit, &cls->stock, cls->stock);
  if (qr_is_held(&cls->lock)) return false;
  if (cls->partial && !(qr_is_slab(heap, cls->partial) && cls->partial->back == &cls->partial))
    return false;
  struct qr_slab *empty = cls->number ? NULL : qr_cache_of(cls)->empty;
  if (empty && !(qr_is_slab(heap, empty) && empty->back == &qr_cache_of(cls)->empty)) return false;
  for (unsigned i = 0; i < heap->config.cpus; i++)
    if (!qr_check_magazine(heap, cls, qr_magazine_of(heap, cls, i), audit)) return false;
  if (cls->pages) qr_close_all(heap, cls);
  for (unsigned i = 0; i < heap->config.cpus; i++) {
    struct qr_magazine *magazine = qr_magazine_of(heap, cls, i);
    if (!qr_check_entries(heap, cls, qr_stack(magazine) + magazine->stolen,
                          qr_stack_end(magazine) - magazine->stolen) ||
        !qr_check_entries(heap, cls, qr_outbox(magazine) + magazine->out_stolen,
                          qr_outbox_end(magazine) - magazine->out_stolen))
      return false;
  }
  return true;
}

/* What never changes, and must be right before any lock can be taken. */
QR_COLD bool qr_check_fixed(quarry_t *heap) {
  if (heap->seal != qr_heap_seal(heap) || heap->pool.tag_size != heap->config.page_tag_size ||
      heap->pool.cpus != heap->config.cpus)
    return false;
  for (unsigned i = 0; i < heap->config.cpus; i++)
    if (heap->cpus[i].heap != heap || heap->cpus[i].number != i ||
        heap->cpus[i].magazines[0].reciprocal || heap->cpus[i].magazines[0].floor != QR_CLOSED)
      return false;
  return true;
}

QR_COLD bool qr_check_heap(quarry_t *heap, struct qr_audit *audit) {
  struct qr_pool *pool = &heap->pool;
  qr_tally(audit, &pool->pages, pool->pages), qr_tally(audit, &pool->bytes, (qr_word)pool->bytes);
  qr_tally(audit, &pool->region_count, pool->region_count);
  if (pool->bytes - 1 != (uintptr_t)(pool->bytes - 1)) return false; /* the tally has one word */
  if (pool->free_pages != pool->regions.free_units + pool->pieces.free_units) return false;
  if (pool->least_free > pool->free_pages || pool->version != 2 * pool->region_count) return false;
  for (unsigned i = 0; i < 2; i++) {
    struct qr_span *span = i ? pool->top.span : pool->stale.span;
    if (span && !(qr_is_record(heap, (uintptr_t)span)
                      ? qr_span_holding(&pool->pieces, span->first_byte) == span
                      : qr_span_holding(&pool->regions, (uintptr_t)span) == span))
      return false;
  }
  if (!heap->config.get_pages && (pool->index || pool->headroom)) return false;
  for (unsigned i = 0; i < heap->config.cpus; i++) {
    struct qr_home *home = &heap->cpus[i].home, right;
    struct qr_span *region = qr_span_holding(&pool->regions, home->base);
    if (!region) return false;
    qr_home_init(&right, region);
    if (home->base != right.base || home->size != right.size || home->origin != right.origin)
      return false;
  }
  return true;
}

/* Checks the newest cache that is older than *serial, and moves that down; to 0 at the end. */
QR_COLD bool qr_check_next_cache(quarry_t *heap, qr_word *serial, struct qr_audit *audit) {
  qr_word newer = heap->last_serial + 1;
  for (quarry_cache_t *cache = heap->caches; cache; newer = cache->serial, cache = cache->next) {
    if (newer <= *serial && !qr_is_class(heap, &cache->cls)) return false;
    if (cache->serial >= newer) return false;
    if (cache->serial >= *serial) continue;
    *serial = cache->serial;
    return qr_is_class(heap, &cache->cls) && qr_check_class(heap, &cache->cls, audit);
  }
  *serial = 0;
  return true;
}

/* One slice of the audit: an expression that is true if all is well. */
#define QR_AUDIT(step) (qr_audit_begin(heap, &audit), qr_audit_end(heap, &audit, step))

/* Each part trusts only those before it: the spans, the pages, and then the classes. */
QR_COLD bool qr_check(quarry_t *heap) {
  struct qr_audit audit = {0, false, 0, 0};
  if (!qr_check_fixed(heap) || !QR_AUDIT(true)) return false;
  audit.disturbed = false;
  struct qr_spans *sets[] = {&heap->pool.regions, &heap->pool.pieces, &heap->pool.reserve,
                             &heap->pool.ledger,  &heap->pool.loans,  &heap->pool.stranded};
  for (size_t i = 0; i < sizeof sets / sizeof(void *); i++) {
    uintptr_t address = 0;
    for (bool done = false; !done;)
      if (!QR_AUDIT(qr_check_spans(heap, sets[i], &address, &done, &audit))) return false;
  }
  if (!QR_AUDIT(qr_check_heap(heap, &audit))) return false;
  struct qr_slice slice = {NULL, 0, 0};
  for (bool more = true; more;)
    if (!QR_AUDIT(!(more = qr_slice_next(&heap->pool, &slice)) ||
                  qr_check_slice(heap, &slice, &audit)))
      return false;
  for (unsigned number = 1; number < QR_CLASSES; number++)
    if (!QR_AUDIT(qr_check_class(heap, &heap->classes[number], &audit))) return false;
  for (qr_word serial = ~(qr_word)0; serial;)
    if (!QR_AUDIT(qr_check_next_cache(heap, &serial, &audit))) return false;
  return audit.disturbed || !audit.balance;
}

#endif
