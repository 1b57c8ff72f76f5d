/* The slow path of every allocating call. It holds no lock between its steps, and there the hooks
 * run. A request tries, in this order:
 *
 *   1. this CPU's magazine, the class's slabs and the pool
 *   2. a piece from get_pages, and 1 again
 *   3. the same with every CPU drained
 *   4. the reclaim hook, and all of it again */
#ifndef QR_SERVE_H
#define QR_SERVE_H

#include "../debug/layer.h"
#include "../page/piece.h"

enum { QR_DEFAULT_GRANULE = 256 << 10, QR_HUGE_PAGES = (16 << 20) / QR_PAGE };

/* While the host lends, magazines and slabs are sized as if each CPU had this many pages free. */
enum { QR_HEADROOM = 4096 };

/* No region could hold more, with their descriptors. */
#define QR_MOST_PAGES qr_min(QR_MAX_UNITS, ~(size_t)0 / (QR_PAGE + sizeof(struct qr_page)) - 2)

/* The slow path takes a size apart from the rest of its request, which a plain call does not have.
 */
static const struct quarry_request qr_plain = {0, 0, 0, 0, NULL, 0};

/* The whole request, for a hook. Of one to a cache, not all counts. */
QR_INLINE void qr_request_for(struct quarry_request *request, const struct qr_order *order,
                              const struct quarry_request *rest) {
  bool is_object = order->cls && !order->cls->number;
  request->size = order->size;
  request->align = is_object ? 0 : rest->align, request->below = is_object ? 0 : rest->below;
  request->flags = rest->flags, request->caller = rest->caller, request->host = rest->host;
}

QR_INLINE bool qr_are_flags(unsigned flags, unsigned allowed) {
  return !(flags & ~allowed) && ~flags & (QUARRY_RECLAIM | QUARRY_TRY);
}

static inline void qr_set_headroom(quarry_t *heap, bool lends) {
  qr_word headroom = lends ? qr_min(heap->config.cpus, 4096) * QR_HEADROOM : 0;
  if (qr_load(&heap->pool.headroom, QR_RELAXED) != headroom)
    qr_store(&heap->pool.headroom, headroom, QR_RELAXED);
}

/* Asks for whole granules that hold *pages, and then for the least that would do. Returns the first
 * page of a piece, or 0, and its length in *pages. */
QR_COLD uintptr_t qr_borrow(quarry_t *heap, size_t *pages, size_t least, size_t align,
                            const struct qr_order *order, const struct quarry_request *rest) {
  const struct quarry_config *config = &heap->config;
  struct quarry_request request;
  void *base = NULL;
  qr_request_for(&request, order, rest);
  if ((*pages = qr_round_up(*pages, config->granule / QR_PAGE)) <= QR_MOST_PAGES)
    base = config->get_pages(config->context, *pages * QR_PAGE, align * QR_PAGE, &request);
  qr_set_headroom(heap, base);
  if (!base)
    base =
        config->get_pages(config->context, (*pages = least) * QR_PAGE, align * QR_PAGE, &request);
  if ((uintptr_t)base & (align * QR_PAGE - 1))
    quarry_port_panic("quarry: get_pages gave a misaligned piece");
  return qr_page_of((uintptr_t)base);
}

struct qr_new_arena {
  size_t pages, reserve; /* in all, and of those for the reserve */
};

/* Borrows an arena for the records of a piece. Returns its first page, or 0. It asks for what the
 * reserve lacks now. If the granule adds much, that goes towards the reserve that the headroom
 * calls for. */
QR_COLD uintptr_t qr_borrow_arena(quarry_t *heap, uintptr_t piece, size_t piece_pages,
                                  struct qr_new_arena *arena, const struct qr_order *order,
                                  const struct quarry_request *rest) {
  size_t least = qr_pages_for(qr_piece_needs(&heap->pool, piece, piece_pages));
  size_t lacking = qr_reserve_lacks(&heap->pool, 0) / QR_PAGE;
  arena->pages = least + lacking;
  uintptr_t first = qr_borrow(heap, &arena->pages, least, 1, order, rest);
  size_t spare = arena->pages - least;
  bool wanted =
      lacking ||
      (spare >= least && qr_reserve_lacks(&heap->pool, qr_load(&heap->pool.headroom, QR_RELAXED)));
  arena->reserve = spare && wanted ? qr_max(lacking, spare * 3 / 4) : 0;
  return first;
}

/* Adds a piece that can serve an order. If there is no room for its records, it becomes an arena
 * itself, since only quarry_release gives pieces back. One that is longer than a granule is then
 * left unused, or a single record would pin it. */
QR_COLD bool qr_grow(quarry_t *heap, const struct qr_order *order,
                     const struct quarry_request *rest) {
  struct qr_pool *pool = &heap->pool;
  size_t pages = order->pages + qr_layer_guard_pages(order, rest);
  if (order->cls && qr_has_slabs(order->cls))
    pages = qr_max(pages, qr_slab_length(heap, order->cls, QR_SLAB_PAGES));
  uintptr_t first = qr_borrow(heap, &pages, order->pages, order->align, order, rest);
  struct qr_span *piece = NULL;
  if (!first) return false;
  for (struct qr_new_arena arena;;) {
    if (!piece) piece = qr_piece_format(pool, first, pages);
    if (piece && qr_piece_publish(pool, piece)) {
      qr_piece_open(pool, piece);
      return first + order->pages <= order->limit;
    }
    uintptr_t at = qr_borrow_arena(heap, first, pages, &arena, order, rest);
    if (!at) break;
    qr_piece_add_arena(pool, &pool->ledger, qr_address_of(at), arena.pages * QR_PAGE,
                       arena.reserve * QR_PAGE);
  }
  if (piece) qr_piece_forget(pool, piece);
  qr_piece_add_arena(pool, pages * QR_PAGE > heap->config.granule ? &pool->stranded : &pool->ledger,
                     qr_address_of(first), pages * QR_PAGE, 0);
  return false;
}

/* Steps 1 to 3. Huge blocks that were fitted around what the CPUs have parked would be fewer than
 * at boot, so they start with the drain, unless their alignment leaves them no choice of place. */
QR_INLINE struct qr_entry qr_attempt(quarry_t *heap, const struct qr_order *order,
                                     const struct quarry_request *request) {
  struct qr_entry entry;
  entry.block = 0, entry.mark = NULL;
  bool trying = request->flags & QUARRY_TRY;
  bool drain = order->pages >= QR_HUGE_PAGES && order->align < order->pages && !trying &&
               !heap->config.get_pages;
  for (;;) {
    if (order->pages <= qr_load(&heap->pool.largest, QR_RELAXED))
      entry = qr_layer_take(heap, order, request, drain);
    if (entry.block || trying || drain) return entry;
    drain = !heap->config.get_pages || !qr_grow(heap, order, request);
  }
}

/* The same in a frame of its own, for the calls whose stack has no bound to keep. */
QR_COLD struct qr_entry qr_attempt_apart(quarry_t *heap, const struct qr_order *order,
                                         const struct quarry_request *request) {
  return qr_attempt(heap, order, request);
}

/* After a failed attempt: whether to make another. */
QR_COLD bool qr_reclaim(quarry_t *heap, const struct qr_order *order,
                        const struct quarry_request *rest, unsigned attempt) {
  struct quarry_request request;
  qr_request_for(&request, order, rest);
  return rest->flags & QUARRY_RECLAIM && heap->config.reclaim &&
         heap->config.reclaim(heap->config.context, &request, attempt);
}

/* Counts a failed request, and returns NULL. */
QR_COLD void *qr_refuse(quarry_t *heap, quarry_cache_t *cache) {
  uintptr_t irq = qr_pool_begin(&heap->pool);
  heap->failures++;
  if (cache) cache->failures++;
  qr_pool_end(&heap->pool, irq);
  return NULL;
}

QR_OUTLINE void *qr_zeroed(void *block, size_t size) {
  qr_zero(block, size);
  return block;
}

/* Makes a block of a size live. It then runs the constructor if that has yet to run, or zeroes the
 * block if the flags say so. No lock is held. */
QR_INLINE void *qr_finish(quarry_cache_t *cache, struct qr_entry entry, size_t size,
                          unsigned flags) {
  bool raw = cache && qr_load(entry.mark, QR_RELAXED) == QR_RAW;
  void *block = qr_hand_out(&entry);
  if (raw) cache->construct(cache->context, block);
  return flags & QUARRY_ZERO ? qr_zeroed(block, size) : block;
}

/* All the bytes of a block that was taken for an order: one of another class may have stood in. */
QR_COLD size_t qr_size_taken(quarry_t *heap, const struct qr_order *order, uintptr_t block) {
  if (QR_CHECKED || (order->cls && !order->cls->number)) return order->size;
  const struct qr_page *page = qr_descriptor(qr_span_of(&heap->pool, block), qr_page_of(block));
  unsigned number = (uint8_t)qr_load(&page->tag, QR_RELAXED) / QR_CLASS_SCALE;
  return number ? heap->classes[number].stride : qr_address_of(order->pages);
}

/* A checked build wants the whole request, and a caller in it. */
QR_INLINE const struct quarry_request *qr_complete(struct quarry_request *copy, size_t size,
                                                   const struct quarry_request *rest,
                                                   const void *caller) {
  qr_copy(copy, rest, sizeof *copy);
  copy->size = size, copy->caller = rest->caller ? rest->caller : caller;
  return copy;
}

/* Serves a well-formed request, to a cache or (if that is NULL) to the heap. */
QR_COLD void *qr_serve(quarry_t *heap, quarry_cache_t *cache, size_t size,
                       const struct quarry_request *rest) {
  struct qr_order order;
  if (qr_layer_must_fail(heap)) return qr_refuse(heap, cache);
  qr_layer_order(heap, cache, size, rest, &order);
  order.size = size;
  for (unsigned attempt = 0; order.pages <= QR_MOST_PAGES; attempt++) {
    struct qr_entry entry = qr_attempt(heap, &order, rest);
    if (entry.block)
      return qr_finish(cache, entry,
                       rest->flags & QUARRY_ZERO ? qr_size_taken(heap, &order, entry.block) : 0,
                       rest->flags);
    if (!qr_reclaim(heap, &order, rest, attempt)) break;
  }
  return qr_refuse(heap, cache);
}

/* The same for a public call, whose caller a checked build records. */
QR_INLINE void *qr_serve_for(quarry_t *heap, quarry_cache_t *cache, size_t size,
                             const struct quarry_request *rest, const void *caller) {
  QR_IF_CHECKED(struct quarry_request copy; rest = qr_complete(&copy, size, rest, caller);)
  return (void)caller, qr_serve(heap, cache, size, rest);
}

#endif
