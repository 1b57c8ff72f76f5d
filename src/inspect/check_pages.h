/* The audit of each page and slab. */
#ifndef QR_CHECK_PAGES_H
#define QR_CHECK_PAGES_H

#include "../cpu/stock.h"
#include "audit.h"

QR_COLD bool qr_is_class(quarry_t *heap, const struct qr_class *cls) {
  if ((uintptr_t)cls - (uintptr_t)heap->classes < sizeof heap->classes)
    return (uintptr_t)cls % QR_LINE == 0 && !qr_is_cache(cls);
  const quarry_cache_t *cache = qr_container_of(cls, quarry_cache_t, cls);
  return qr_is_bookkeeping(heap, cache) && qr_is_readable(heap, cache->magazines) &&
         cache->heap == heap && cache->checksum == qr_cache_checksum(cache);
}

/* The first of a slab's pages that is no hole. */
static size_t qr_first_own_page(const struct qr_slab *slab) {
  return qr_lowest_bit(~(qr_word)slab->holes);
}

/* Whether this is a slab's header, as the descriptor of one of its pages says. */
QR_COLD bool qr_is_slab(quarry_t *heap, struct qr_slab *slab) {
  QR_REQUIRE(qr_is_readable(heap, slab) && qr_is_readable(heap, slab->marks));
  struct qr_span *span = qr_handing_out(heap, slab->base);
  uintptr_t first = qr_page_of(slab->base);
  QR_REQUIRE(span && slab->base % QR_PAGE == 0 && qr_is_class(heap, slab->cls));
  QR_REQUIRE(qr_first_own_page(slab) < slab->pages && qr_hands_out(span, first + slab->pages - 1));
  return qr_descriptor_in(span, first + qr_first_own_page(slab))->link == (uintptr_t)slab->marks;
}

/* ---- A slab ---- */

static bool qr_check_slab_shape(const struct qr_slab *slab) {
  size_t stride = slab->cls->stride;
  size_t capacity = qr_header_is_inside(slab) ? qr_capacity_with_header(stride, slab->pages)
                                              : qr_address_of(slab->pages) / stride;
  QR_REQUIRE(capacity && slab->capacity == capacity);
  QR_REQUIRE(!(slab->holes >> qr_min(slab->pages, QR_SLAB_PAGES)));
  if (qr_header_is_inside(slab)) {
    size_t header_page = (qr_header_start(slab) - slab->base) / QR_PAGE;
    QR_REQUIRE(!(slab->holes >> qr_min(header_page, QR_SLAB_PAGES)));
  }
  return !slab->holes || !slab->cls->has_hooks;
}

static bool qr_check_slab_blocks(const struct qr_slab *slab) {
  size_t blocks = 0;
  size_t stock = 0;
  size_t marks = qr_mark_bytes(slab->cls->stride, slab->capacity);
  for (size_t i = 0; i < marks; i++) {
    uint8_t mark = qr_load(&slab->marks[i], QR_RELAXED);
    bool exists = i < slab->capacity && !qr_is_gone(slab, i);
    bool is_in_stock = i < slab->capacity && qr_is_in_stock(slab, i);
    if (mark & QR_LIVE)
      QR_REQUIRE(exists && !is_in_stock);
    else
      QR_REQUIRE((mark == QR_FREE || mark == slab->cls->first_mark) && (exists || !is_in_stock));
    blocks += exists;
    stock += is_in_stock;
  }
  qr_word beyond = ~qr_bit_range(0, slab->capacity % QR_WORD_BITS);
  if (slab->capacity % QR_WORD_BITS) QR_REQUIRE(!(*qr_stock_word(slab, slab->capacity) & beyond));
  return slab->blocks == blocks && slab->stock == stock;
}

/* The head of the list that a slab with stock belongs on. */
static struct qr_slab **qr_list_for(quarry_t *heap, const struct qr_slab *slab) {
  if (slab->is_kept) return &qr_keeper(heap, slab)->kept;
  if (qr_slab_is_empty(slab)) return &qr_cache_of(slab->cls)->empty;
  return &slab->cls->shared;
}

static bool qr_check_slab_links(struct qr_audit *audit, struct qr_slab *slab) {
  quarry_t *heap = audit->heap;
  QR_REQUIRE(qr_is_bool(&slab->is_kept) && slab->cpu < heap->config.cpus);
  if (!slab->stock) return !slab->is_kept && !slab->back && !slab->next;
  if (slab->next) QR_REQUIRE(qr_is_slab(heap, slab->next) && slab->next->back == &slab->next);
  if (qr_slab_is_empty(slab) && !slab->is_kept) {
    QR_REQUIRE(slab->cls->has_hooks);
    if (!slab->back) return true; /* a hook is running on it */
  }
  if (slab->is_kept) qr_tally_found(audit, &qr_keeper(heap, slab)->kept_count, 1);
  if (slab->back != qr_list_for(heap, slab)) {
    struct qr_slab *before = qr_container_of(slab->back, struct qr_slab, next);
    QR_REQUIRE(qr_is_slab(heap, before));
    QR_REQUIRE(before->cls == slab->cls && before->is_kept == slab->is_kept);
    QR_REQUIRE(!slab->is_kept || before->cpu == slab->cpu);
  }
  return *slab->back == slab;
}

static bool qr_check_slab(struct qr_audit *audit, struct qr_slab *slab) {
  struct qr_class *cls = slab->cls;
  QR_REQUIRE(qr_check_slab_shape(slab) && qr_check_slab_blocks(slab));
  qr_tally_found(audit, &cls->slabs, 1);
  qr_tally_found(audit, &cls->blocks, slab->blocks);
  qr_tally_found(audit, &cls->stock, slab->stock);
  return qr_check_slab_links(audit, slab);
}

/* ---- A page ---- */

/* Whether a page inside a run is one that points back to its start. */
static bool qr_points_back(uintptr_t start, uintptr_t page) {
  uintptr_t inner = start;
  while (inner < page) inner = qr_next_inner(inner);
  return inner == page;
}

/* Whether a page's descriptor is the one that its stretch calls for. */
static bool qr_check_page(struct qr_span *span, uintptr_t page, const struct qr_stretch *at) {
  struct qr_descriptor *descriptor = qr_descriptor_in(span, page);
  uint32_t use = qr_load(&descriptor->state, QR_RELAXED) & QR_USE;
  uint8_t mark = qr_load(&descriptor->mark, QR_RELAXED);
  bool in_run = at->use != QR_IN_POOL && at->use != QR_IN_SLAB;
  bool starts_run = in_run && page == at->first;
  QR_REQUIRE(qr_is_free(&span->tree, page) == (at->use == QR_IN_POOL));

  if (at->slab) {
    size_t nth = page - qr_page_of(at->slab->base);
    QR_REQUIRE(use == qr_slab_use(at->slab, nth));
    QR_REQUIRE(mark == (nth < QR_SLAB_PAGES ? qr_live_mark(at->slab->cpu) : QR_FREE));
    QR_REQUIRE(descriptor->start == (uint16_t)at->slab->base);
    return descriptor->link == (uintptr_t)at->slab->marks;
  }
  QR_REQUIRE(mark == QR_FREE || (mark & QR_LIVE && starts_run && at->use != QR_IN_ARENA));
  if (starts_run && (use == QR_KIND_RUN || use == QR_KIND_ARENA)) return descriptor->link != 0;
  if (in_run && !starts_run && qr_points_back(at->first, page))
    return use == QR_KIND_INNER && descriptor->link == page - at->first;

  /* What is left reads as a slab of one block. */
  size_t pages = starts_run ? at->stop - at->first : 1;
  QR_REQUIRE(pages <= QR_SHORT_PAGES && use == qr_use_for_pages(pages));
  QR_REQUIRE(descriptor->start == (uint16_t)qr_address_of(page));
  return descriptor->link == (uintptr_t)&descriptor->mark;
}

/* What is checked and counted once for each stretch that is not in the pool. */
static bool qr_check_stretch(struct qr_audit *audit, struct qr_span *span,
                             const struct qr_stretch *at) {
  quarry_t *heap = audit->heap;
  size_t pages = at->stop - at->first;
  bool is_in_arena = qr_is_in_pool_arena(&heap->pool, qr_address_of(at->first));
  QR_REQUIRE(is_in_arena == (at->use == QR_IN_ARENA));
  if (at->slab) {
    qr_tally_found(audit, &at->slab->cls->pages, pages);
    bool is_first = at->first == qr_page_of(at->slab->base) + qr_first_own_page(at->slab);
    return !is_first || qr_check_slab(audit, at->slab);
  }
  uint32_t kind = qr_load(&qr_descriptor_in(span, at->first)->state, QR_RELAXED) & QR_KIND;
  if (kind != QR_KIND_PAGE && kind != QR_KIND_SHORT) return true;
  QR_REQUIRE(pages <= QR_SHORT_PAGES);
  struct qr_class *cls = &heap->classes[qr_class_for_pages(pages)];
  qr_tally_found(audit, &cls->pages, pages);
  qr_tally_found(audit, &cls->blocks, 1);
  return true;
}

/* ---- A slice of pages ---- */

/* The index leads from each page to its own descriptor. The main region need not be in it. */
static bool qr_check_index(quarry_t *heap, const struct qr_slice *slice) {
  struct qr_directory *index = &heap->pool.index;
  for (uintptr_t page = slice->page; page < slice->stop; page++) {
    const struct qr_descriptor *found = qr_index_find(index, page);
    if (found || slice->span != qr_main_region(&heap->pool))
      QR_REQUIRE(found == qr_descriptor_in(slice->span, page));
  }
  return true;
}

/* What must hold before qr_stretch_at may read a slice's descriptors. */
static bool qr_check_links(quarry_t *heap, const struct qr_slice *slice) {
  qr_word checked = 0;
  for (uintptr_t page = slice->page; page < slice->stop; page++) {
    const struct qr_descriptor *descriptor = qr_descriptor_in(slice->span, page);
    uint32_t state = qr_load(&descriptor->state, QR_RELAXED);
    QR_REQUIRE((state & QR_KIND) != QR_CHANGING);
    QR_REQUIRE(descriptor->step == qr_step_for(page - slice->span->first));
    if (!qr_is_in_slab(state)) continue;
    struct qr_slab *slab = qr_slab_of(descriptor->link);
    if (!checked || descriptor->link != checked) QR_REQUIRE(qr_is_slab(heap, slab));
    checked = descriptor->link;
    size_t nth = page - qr_page_of(slab->base);
    QR_REQUIRE(nth < slab->pages && !qr_is_hole(slab, nth));
  }
  return true;
}

/* A slice of the part that goes through the pages. The cursor is a page. */
QR_COLD bool qr_check_pages(struct qr_audit *audit) {
  quarry_t *heap = audit->heap;
  struct qr_pool *pool = &heap->pool;
  struct qr_slice slice;
  qr_slice_init(&slice);
  slice.stop = audit->cursor;
  audit->is_done = !qr_slice_next(pool, &slice);
  if (audit->is_done) return true;
  audit->cursor = slice.stop;
  QR_REQUIRE(qr_check_index(heap, &slice) && qr_check_links(heap, &slice));

  struct qr_span *span = slice.span;
  size_t leaf = qr_leaf_of(&span->tree, slice.page);
  if (pool->top.span && qr_is_above_top(pool, span, leaf)) QR_REQUIRE(!*qr_leaf(&span->tree, leaf));
  for (uintptr_t page = slice.page; page < slice.stop;) {
    struct qr_stretch at;
    qr_stretch_at(&slice, page, &at);
    QR_REQUIRE(page < at.stop && qr_hands_out(span, at.stop - 1));
    if (at.first == page && at.use != QR_IN_POOL) QR_REQUIRE(qr_check_stretch(audit, span, &at));
    for (; page < qr_min(at.stop, slice.stop); page++) QR_REQUIRE(qr_check_page(span, page, &at));
  }
  return true;
}

#endif
