/* The audit of the classes, their magazines and the heap itself, and the sequence of its parts. */
#ifndef QR_CHECK_H
#define QR_CHECK_H

#include "../cpu/depth.h"
#include "../cpu/drain.h"
#include "check_index.h"
#include "check_pages.h"
#include "check_spans.h"

/* ---- What is parked ---- */

static bool qr_is_parked_in_slab(const struct qr_class *cls, const struct qr_view *view,
                                 const struct qr_entry *entry) {
  QR_REQUIRE((view->state & QR_KIND) == QR_KIND_SLAB);
  const struct qr_slab *slab = qr_slab_of(view->link);
  size_t index = (uintptr_t)entry->mark - view->link;
  QR_REQUIRE(slab->cls == cls && index < slab->capacity);
  QR_REQUIRE(entry->block == slab->base + index * cls->stride);
  return !qr_is_in_stock(slab, index) && !qr_is_gone(slab, index);
}

static bool qr_is_parked_run(const struct qr_class *cls, struct qr_span *span,
                             const struct qr_view *view, const struct qr_entry *entry) {
  uintptr_t page = qr_page_of(entry->block);
  QR_REQUIRE(qr_class_in(view->state) == cls->number);
  QR_REQUIRE(entry->block % QR_PAGE == 0 && entry->mark == &qr_descriptor_in(span, page)->mark);
  return qr_run_start(span, page) == page && !qr_is_free(&span->tree, page);
}

/* Whether an entry is a block of this class that is neither live nor in the pool or in stock. */
static bool qr_check_entry(quarry_t *heap, struct qr_class *cls, const struct qr_entry *entry) {
  struct qr_span *span = qr_handing_out(heap, entry->block);
  QR_REQUIRE(span);
  struct qr_view view;
  qr_descriptor_view(qr_descriptor_in(span, qr_page_of(entry->block)), &view);
  if (qr_has_slabs(cls))
    QR_REQUIRE(qr_is_parked_in_slab(cls, &view, entry));
  else
    QR_REQUIRE(qr_is_parked_run(cls, span, &view, entry));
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

static bool qr_check_parked(quarry_t *heap, const struct qr_magazine *magazine) {
  QR_REQUIRE(qr_check_entries(heap, magazine->cls, qr_stack(magazine) + magazine->stolen,
                              qr_stack_end(magazine) - magazine->stolen));
  return qr_check_entries(heap, magazine->cls, qr_outbox(magazine) + magazine->out_stolen,
                          qr_outbox_end(magazine) - magazine->out_stolen);
}

/* ---- Magazines ---- */

static bool qr_is_in_room_arena(quarry_t *heap, const void *pointer) {
  return (uintptr_t)pointer % QR_LINE == 0 &&
         qr_set_holding(&heap->pool.sets[QR_ROOM_ARENA], (uintptr_t)pointer);
}

/* A link's neighbours are its CPU's list head or rooms, and lead back to it. */
static bool qr_check_room_link(const struct qr_cpu *cpu, const struct qr_link *link) {
  QR_REQUIRE(link->next == &cpu->rooms || qr_is_in_room_arena(cpu->heap, link->next));
  QR_REQUIRE(link->previous == &cpu->rooms || qr_is_in_room_arena(cpu->heap, link->previous));
  return link->next->previous == link && link->previous->next == link;
}

static bool qr_check_room(struct qr_audit *audit, struct qr_cpu *cpu,
                          const struct qr_magazine *magazine) {
  size_t capacity = magazine->capacity;
  if (!capacity) return magazine->bottom == qr_no_room(magazine) && !magazine->kept;
  const struct qr_room *room = qr_room_of(magazine);
  QR_REQUIRE(capacity <= QR_MOST_DEPTH && capacity == qr_capacity_for(capacity));
  QR_REQUIRE(qr_is_in_room_arena(cpu->heap, room) && room->magazine == magazine);
  qr_tally_found(audit, &cpu->quota_used, qr_room_size(capacity));
  return qr_check_room_link(cpu, &room->link);
}

static bool qr_check_stack(const struct qr_magazine *magazine) {
  qr_word top = qr_load(&magazine->top, QR_RELAXED);
  QR_REQUIRE(qr_depth(magazine) <= magazine->capacity);
  QR_REQUIRE((magazine->limit - magazine->bottom) % QR_ENTRY == 0);
  QR_REQUIRE((top - magazine->bottom) % QR_ENTRY == 0);
  QR_REQUIRE(top + QR_BULK_SLICE * QR_ENTRY >= magazine->bottom); /* a pop may be under way */
  QR_REQUIRE(qr_stack_end(magazine) <= magazine->capacity);
  if (magazine->floor == QR_CLOSED) return true;
  return magazine->floor == magazine->bottom && !magazine->stolen && !magazine->out_stolen;
}

static bool qr_check_outbox(const struct qr_magazine *magazine) {
  QR_REQUIRE(qr_load(&magazine->out_top, QR_RELAXED) % QR_ENTRY == 0);
  QR_REQUIRE(magazine->out_limit == qr_out_limit_for(magazine, qr_depth(magazine)));
  QR_REQUIRE(qr_outbox_end(magazine) <= qr_outbox_size(magazine->capacity));
  return magazine->out_stolen <= qr_outbox_end(magazine);
}

/* The head of a list of slabs. qr_check_slab_links has the rest. */
static bool qr_check_list(quarry_t *heap, struct qr_slab *const *list) {
  return !*list || (qr_is_slab(heap, *list) && (*list)->back == list);
}

static bool qr_check_magazine(struct qr_audit *audit, struct qr_cpu *cpu, struct qr_class *cls) {
  struct qr_magazine *magazine = qr_magazine_of(cpu->heap, cls, cpu->number);
  QR_REQUIRE(magazine->cls == cls && magazine->reciprocal == qr_fast_reciprocal(cpu->heap, cls));
  QR_REQUIRE(magazine->live_mark == qr_live_mark(cpu->number));
  QR_REQUIRE(qr_check_room(audit, cpu, magazine));
  QR_REQUIRE(qr_check_stack(magazine) && qr_check_outbox(magazine));
  QR_REQUIRE(magazine->slab_pages >= 1 && magazine->slab_pages <= QR_SLAB_PAGES);
  QR_REQUIRE(!magazine->kept == !magazine->kept_count);
  qr_tally_stored(audit, &magazine->kept_count, magazine->kept_count);
  return qr_check_list(cpu->heap, &magazine->kept);
}

/* ---- Classes and caches ---- */

QR_COLD bool qr_check_class(struct qr_audit *audit, struct qr_class *cls) {
  quarry_t *heap = audit->heap;
  qr_tally_stored(audit, &cls->slabs, cls->slabs);
  qr_tally_stored(audit, &cls->pages, cls->pages);
  qr_tally_stored(audit, &cls->blocks, cls->blocks);
  qr_tally_stored(audit, &cls->stock, cls->stock);
  QR_REQUIRE(!qr_is_held(&cls->lock) && qr_check_list(heap, &cls->shared));
  for (unsigned i = 0; i < heap->config.cpus; i++)
    QR_REQUIRE(qr_check_magazine(audit, &heap->cpus[i], cls));
  /* Entries stand still only in a closed magazine. A class with no memory has none to read. */
  if (cls->pages) qr_close_all(heap, cls);
  for (unsigned i = 0; i < heap->config.cpus; i++)
    QR_REQUIRE(qr_check_parked(heap, qr_magazine_of(heap, cls, i)));
  return true;
}

/* A slice of the part that goes through the size classes. */
QR_COLD bool qr_check_size_classes(struct qr_audit *audit) {
  audit->cursor++;
  audit->is_done = audit->cursor == QR_CLASSES - 1;
  return qr_check_class(audit, &audit->heap->classes[audit->cursor]);
}

static bool qr_is_live_cache(quarry_t *heap, const quarry_cache_t *cache) {
  return qr_is_class(heap, &cache->cls) && qr_is_cache(&cache->cls);
}

/* A link in the list of caches that may have slabs to give up. */
static bool qr_check_reapable(quarry_t *heap, quarry_cache_t *const *link) {
  return !*link || (qr_is_live_cache(heap, *link) && (*link)->back_reapable == link);
}

/* A slice of the part that goes through the caches. The cursor is a serial number. */
QR_COLD bool qr_check_caches(struct qr_audit *audit) {
  quarry_t *heap = audit->heap;
  QR_REQUIRE(qr_check_way(&heap->caches, audit->cursor + 1));
  quarry_cache_t *cache = qr_cache_after(heap, audit->cursor);
  audit->is_done = !cache;
  if (!cache) {
    qr_tally_stored(audit, &heap->cache_count, heap->cache_count);
    qr_tally_stored(audit, &heap->destructors, heap->destructors);
    return qr_check_reapable(heap, &heap->reapable);
  }
  audit->cursor = qr_serial(cache);
  QR_REQUIRE(qr_is_live_cache(heap, cache) && qr_serial(cache) <= heap->last_serial);
  QR_REQUIRE(qr_check_list(heap, &cache->empty));
  qr_tally_found(audit, &heap->cache_count, 1);
  if (cache->destruct) qr_tally_found(audit, &heap->destructors, 1);
  if (cache->back_reapable) {
    QR_REQUIRE(qr_is_readable(heap, cache->back_reapable) && *cache->back_reapable == cache);
    QR_REQUIRE(qr_check_reapable(heap, &cache->next_reapable));
  } else {
    QR_REQUIRE(!cache->empty || cache->quiesce);
  }
  return qr_check_class(audit, &cache->cls);
}

/* ---- The heap ---- */

/* A part of one slice. */
QR_COLD bool qr_check_cpus(struct qr_audit *audit) {
  quarry_t *heap = audit->heap;
  audit->is_done = true;
  for (struct qr_cpu *cpu = heap->cpus; cpu < heap->cpus + heap->config.cpus; cpu++) {
    QR_REQUIRE(qr_check_room_link(cpu, &cpu->rooms));
    qr_tally_stored(audit, &cpu->quota_used, cpu->quota_used);
    qr_tally_found(audit, &heap->pool.common_quota_used, cpu->common_quota_used);
  }
  return true;
}

/* What never changes, and must be right before any lock can be taken. */
static bool qr_check_fixed(quarry_t *heap) {
  const struct quarry_config *config = &heap->config;
  const struct qr_pool *pool = &heap->pool;
  QR_REQUIRE(heap->checksum == qr_heap_checksum(heap));
  QR_REQUIRE(pool->cpus == config->cpus && pool->tag_size == config->page_tag_size);
  QR_REQUIRE(pool->reserve == qr_pages_for(config->reserve));
  QR_REQUIRE(qr_is_bool(&pool->wipes) && pool->wipes == config->wipe);
  for (unsigned i = 0; i < config->cpus; i++) {
    const struct qr_cpu *cpu = &heap->cpus[i];
    QR_REQUIRE(cpu->heap == heap && cpu->number == i);
    QR_REQUIRE(!cpu->magazines[0].reciprocal && cpu->magazines[0].floor == QR_CLOSED);
  }
  return true;
}

/* A part of one slice, which only notes the locks' turns. */
static bool qr_audit_start(struct qr_audit *audit) {
  audit->is_done = true;
  audit->disturbed = false;
  return true;
}

/* Each part trusts only those before it. */
QR_COLD bool qr_check(quarry_t *heap) {
  struct qr_audit audit;
  qr_zero(&audit, sizeof audit);
  audit.heap = heap;
  QR_REQUIRE(qr_check_fixed(heap));
  qr_audit_part(&audit, qr_audit_start);
  for (audit.kind = 0; audit.kind < QR_SPAN_KINDS; audit.kind++)
    QR_REQUIRE(qr_audit_part(&audit, qr_check_spans));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_pool));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_tables));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_pages));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_cpus));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_size_classes));
  QR_REQUIRE(qr_audit_part(&audit, qr_check_caches));
  return audit.disturbed || audit.balance == 0;
}

#endif
