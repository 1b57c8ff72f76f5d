/* The audit of the classes, their magazines and the heap itself, and the order of its parts. */
#ifndef QR_CHECK_H
#define QR_CHECK_H

#include "../cpu/drain.h"
#include "check_pages.h"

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
  struct qr_audit audit;
  audit.turns = 0, audit.disturbed = false, audit.balance = 0, audit.irq = 0;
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
  struct qr_slice slice;
  slice.span = NULL, slice.page = 0, slice.stop = 0;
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
