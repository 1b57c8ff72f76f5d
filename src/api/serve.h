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

QR_INLINE void qr_request_init(struct quarry_request *request, size_t size, const void *caller) {
  request->size = size, request->align = 0, request->below = 0;
  request->flags = 0, request->caller = caller, request->host = 0;
}

QR_INLINE bool qr_are_flags(unsigned flags, unsigned allowed) {
  return !(flags & ~allowed) && ~flags & (QUARRY_RECLAIM | QUARRY_TRY);
}

static inline void qr_set_headroom(quarry_t *heap, bool lends) {
  qr_word headroom = lends ? qr_min(heap->config.cpus, 4096) * QR_HEADROOM : 0;
  if (qr_load(&heap->pool.headroom, QR_RELAXED) != headroom)
    qr_store(&heap->pool.headroom, headroom, QR_RELAXED);
}

struct qr_piece {
  uintptr_t base; /* 0 for none */
  size_t size;
};

/* Asks for whole granules that hold wanted pages, and then for the least that would do. */
QR_COLD struct qr_piece qr_borrow(quarry_t *heap, size_t wanted, size_t least, size_t align,
                                  const struct quarry_request *request) {
  const struct quarry_config *config = &heap->config;
  struct qr_piece piece = {0, qr_round_up(wanted * QR_PAGE, config->granule)};
  if (piece.size && piece.size / QR_PAGE <= QR_MOST_PAGES)
    piece.base = (uintptr_t)config->get_pages(config->context, piece.size, align, request);
  qr_set_headroom(heap, piece.base);
  if (!piece.base)
    piece.base =
        (uintptr_t)config->get_pages(config->context, piece.size = least * QR_PAGE, align, request);
  if (piece.base & (align - 1)) quarry_port_panic("quarry: get_pages gave a misaligned piece");
  return piece;
}

/* Adds a piece that can serve an order. A piece whose records cannot be housed becomes an arena
 * itself, since only quarry_release gives pieces back. */
QR_COLD bool qr_grow(quarry_t *heap, const struct qr_order *order,
                     const struct quarry_request *request) {
  struct qr_class *cls = order->cls;
  size_t wanted = order->pages + qr_layer_guard_pages(order, request);
  if (cls && qr_has_slabs(cls))
    wanted = qr_max(wanted, qr_min(qr_load(&cls->pages, QR_RELAXED) / 2, QR_SLAB_PAGES));
  struct qr_piece piece = qr_borrow(heap, wanted, order->pages, order->align * QR_PAGE, request);
  if (!piece.base) return false;
  uintptr_t first = qr_page_of(piece.base);
  while (!qr_piece_add(&heap->pool, first, piece.size / QR_PAGE)) {
    wanted = qr_pages_for(qr_piece_needs(&heap->pool, first, piece.size / QR_PAGE));
    struct qr_piece arena = qr_borrow(heap, wanted, wanted, QR_PAGE, request);
    qr_piece_add_arena(&heap->pool, arena.base ? arena.base : piece.base,
                       arena.base ? arena.size : piece.size);
    if (!arena.base) return false;
  }
  return first + order->pages <= order->limit;
}

/* Steps 1 to 3. Huge blocks that were fitted around what the CPUs have parked would be fewer than
 * at boot, so they start with the drain, unless their alignment leaves them no choice of place. */
QR_INLINE struct qr_entry qr_attempt(quarry_t *heap, const struct qr_order *order,
                                     const struct quarry_request *request) {
  struct qr_entry entry = {0, NULL};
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

/* After a failed attempt: whether to make another. */
QR_INLINE bool qr_reclaim(quarry_t *heap, const struct quarry_request *request, unsigned attempt) {
  return request->flags & QUARRY_RECLAIM && heap->config.reclaim &&
         heap->config.reclaim(heap->config.context, request, attempt);
}

/* Counts a failed request, and returns NULL. */
QR_COLD void *qr_refuse(quarry_t *heap, quarry_cache_t *cache) {
  uintptr_t irq = qr_pool_begin(&heap->pool);
  heap->failures++;
  if (cache) cache->failures++;
  qr_pool_end(&heap->pool, irq);
  return NULL;
}

/* Makes a block live, and runs its constructor if it has yet to run. No lock is held. */
QR_INLINE void *qr_finish(quarry_cache_t *cache, const struct qr_entry *entry) {
  bool raw = cache && qr_load(entry->mark, QR_RELAXED) == QR_RAW;
  void *block = qr_hand_out(entry);
  if (raw) cache->construct(cache->context, block);
  return block;
}

/* Serves a well-formed request, to a cache or (if that is NULL) to the heap. */
QR_INLINE void *qr_serve(quarry_t *heap, quarry_cache_t *cache,
                         const struct quarry_request *request) {
  struct qr_order order;
  if (qr_layer_must_fail(heap)) return qr_refuse(heap, cache);
  qr_layer_order(heap, cache, request, &order);
  for (unsigned attempt = 0; order.pages <= QR_MOST_PAGES; attempt++) {
    struct qr_entry entry = qr_attempt(heap, &order, request);
    if (entry.block) return qr_finish(cache, &entry);
    if (!qr_reclaim(heap, request, attempt)) break;
  }
  return qr_refuse(heap, cache);
}

/* The same for a size, and the rest of a request that may be NULL. */
QR_OUTLINE void *qr_serve_size(quarry_t *heap, quarry_cache_t *cache, size_t size,
                               const struct quarry_request *rest, const void *caller) {
  struct quarry_request request;
  qr_request_init(&request, size, rest && rest->caller ? rest->caller : caller);
  if (rest) request.flags = rest->flags, request.host = rest->host;
  if (rest && !cache) request.align = rest->align, request.below = rest->below;
  return qr_serve(heap, cache, &request);
}

#endif
