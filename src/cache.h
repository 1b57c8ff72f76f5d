/* A CPU's size classes. The bitmaps are the truth; a stack of hints for each class saves searching
 * them. Everything here needs the cache's guard. */
#ifndef QR_CACHE_H
#define QR_CACHE_H

#include "slab.h"
#include "spare.h"

/* What the heap's table should say of a size, given what it says of smaller ones. Size 0 gets class
 * 0, whose stack is always empty. */
static inline uint8_t qr_class_of(const quarry_t *heap, size_t size) {
  return (uint8_t)(size <= 2 ? size > 0 : heap->class_of[(size + 1) / 2] + 1);
}

/* Deepest for the sizes that kernels ask for most, and never worth more than 512 KB. */
static inline size_t qr_depth(unsigned thinning, unsigned shift) {
  static const uint16_t depths[QR_CLASSES] = {
      0, 32, 32, 64, 128, 128, QR_MAX_HINTS, QR_MAX_HINTS, QR_MAX_HINTS, 128, 128, 64, 128};
  return depths[shift] >> thinning;
}

enum { QR_MAX_THINNING = 4, QR_REFILL_PAGES = 24 };

/* For indexing a cache's arrays on the fast paths. gcc would work out cache + 8 * shift once for
 * all of them, which is slower on x86 than leaving it to each access. */
QR_INLINE size_t qr_index(size_t *shift) {
#ifdef __x86_64__
  __asm__("" : "+r"(*shift));
#endif
  return *shift;
}

QR_INLINE void qr_set_top(struct qr_cache *cache, size_t shift, struct qr_hint *top) {
  cache->top[qr_index(&shift)] = top;
  cache->newest[qr_index(&shift)] = top->block;
}

/* Allocates the newest hint; NULL if there is none. */
QR_INLINE void *qr_pop(struct qr_cache *cache, size_t shift) {
  uintptr_t block = cache->newest[shift];
  if (qr_unlikely(!block)) return NULL;
  struct qr_hint *top = cache->top[qr_index(&shift)];
  qr_word *live = top->live;
  qr_store(live, qr_with_bit(*live, block >> shift), QR_RELAXED);
  qr_set_top(cache, shift, top - 1);
  return (void *)block;
}

/* Frees a block of one of the cache's slabs that has no remote free pending. False, with nothing
 * done, if no live block starts there or the stack is full. */
QR_INLINE bool qr_push(struct qr_cache *cache, const struct qr_slab *slab, uintptr_t block) {
  if (qr_unlikely((uint16_t)block & slab->offset_mask)) return false;
  size_t shift = slab->shift;
  struct qr_hint *top = cache->top[shift];
  if (qr_unlikely(top == cache->full[qr_index(&shift)])) return false;
  uintptr_t number = block >> shift;
  qr_word *live = qr_live_word(slab->live_origin, number), bits = *live;
  if (qr_unlikely(!qr_take_bit(&bits, number))) return false;
  cache->newest[qr_index(&shift)] = block;
  cache->top[qr_index(&shift)] = top + 1;
  qr_store(live, bits, QR_RELAXED);
  top[1].block = block;
  top[1].live = live;
  return true;
}

static inline void qr_partial_link(struct qr_cache *cache, struct qr_slab *slab) {
  slab->back = &cache->partial[slab->shift];
  slab->next = *slab->back;
  if (slab->next) slab->next->back = &slab->next;
  *slab->back = slab;
}

static inline void qr_partial_unlink(struct qr_slab *slab) {
  *slab->back = slab->next;
  if (slab->next) slab->next->back = slab->back;
}

/* Makes count more of a slab's blocks available. An empty slab becomes a spare; one that is queued
 * does so when it comes out of the inbox. */
static inline void qr_settle(struct qr_cache *cache, struct qr_slab *slab, size_t count) {
  bool listed = slab->available;
  slab->available = (uint16_t)(slab->available + count);
  if (slab->available == qr_slab_capacity(slab->shift) && qr_slab_retire(slab, cache)) {
    if (listed) qr_partial_unlink(slab);
    qr_spare_push(cache, slab);
  } else if (count && !listed) {
    qr_partial_link(cache, slab);
  }
}

/* Drops all hints of a class. Neighbours on the stack often share a slab. */
QR_OUTLINE void qr_flush(struct qr_cache *cache, unsigned shift) {
  struct qr_hint *top = cache->top[shift];
  while (top->block) {
    struct qr_hint *first = top;
    do top--;
    while ((top->block ^ first->block) < QR_SLAB);
    qr_settle(cache, qr_slab_at(cache, first->block), (size_t)(first - top));
  }
  qr_set_top(cache, shift, top);
}

/* Takes in what other CPUs have freed. */
QR_OUTLINE void qr_collect(struct qr_cache *cache) {
  qr_word head;
  do head = qr_load(&cache->inbox, QR_RELAXED);
  while (head && !qr_cas(&cache->inbox, head, 0));
  for (struct qr_slab *slab = (struct qr_slab *)head, *next; slab; slab = next) {
    next = slab->next_queued;
    qr_settle(cache, slab, qr_slab_collect(slab, qr_slab_base(cache, slab)));
  }
}

/* Makes a spare a slab of a class. Blocks that form one row are pushed at once, with no search. */
QR_INLINE struct qr_hint *qr_open_slab(struct qr_cache *cache, unsigned shift, struct qr_hint *top,
                                       size_t count) {
  struct qr_slab *slab = qr_spare_pop(cache);
  uintptr_t base = qr_slab_base(cache, slab);
  qr_slab_format(slab, base, shift, cache);
  if (slab->available > qr_min(count, QR_WORD_BITS)) {
    qr_partial_link(cache, slab);
    return top;
  }
  top = qr_push_row(top, slab->bitmaps, base, (size_t)1 << shift, slab->available);
  slab->available = 0;
  return top;
}

/* Fills three quarters of an empty stack, so that neither end is near, or takes what there is. It
 * opens a spare slab only while it has nothing or, for pages, under QR_REFILL_PAGES: a second slab
 * for a class that is little used would mostly lie idle. */
QR_OUTLINE void qr_restock(struct qr_cache *cache, unsigned shift, bool spare_first) {
  struct qr_hint *top = cache->top[shift];
  struct qr_hint *enough = top + (shift == QR_PAGE_SHIFT ? QR_REFILL_PAGES : 1);
  for (struct qr_hint *end = top + (size_t)(cache->full[shift] - top) * 3 / 4; top < end;) {
    struct qr_slab *slab = spare_first ? NULL : cache->partial[shift];
    spare_first = false;
    if (slab) {
      top = qr_slab_harvest(slab, qr_slab_base(cache, slab), top, (size_t)(end - top));
      if (!slab->available) qr_partial_unlink(slab);
    } else if (cache->spares && top < enough) {
      top = qr_open_slab(cache, shift, top, (size_t)(end - top));
    } else {
      break;
    }
  }
  qr_set_top(cache, shift, top);
  qr_add(&cache->refills, 1);
}

/* Finds slabs for a class that has none, and says whether a spare should go before them. It should
 * if the first is queued again at once: another CPU is still freeing into it, and would have to
 * fetch its live bitmap anew after each of our allocations. */
QR_INLINE bool qr_find_slabs(struct qr_cache *cache, unsigned shift) {
  qr_collect(cache);
  struct qr_slab *slab = cache->partial[shift];
  if (!slab && !cache->spares) qr_spares_fetch(cache);
  return slab && cache->spares && qr_load(&slab->state, QR_RELAXED) & QR_QUEUED;
}

/* A block from whatever the cache and the pool have for its class, or NULL. */
QR_INLINE void *qr_cache_alloc(struct qr_cache *cache, unsigned shift) {
  if (!cache->newest[shift]) {
    bool spare_first = !cache->partial[shift] && qr_find_slabs(cache, shift);
    if (!cache->partial[shift] && !cache->spares) return NULL;
    qr_restock(cache, shift, spare_first);
    qr_spares_limit(cache);
  }
  return qr_pop(cache, shift);
}

/* Leaves the cache with nothing but slabs that hold live blocks. */
static inline void qr_cache_drain(struct qr_cache *cache) {
  qr_collect(cache);
  for (unsigned shift = 1; shift < QR_CLASSES; shift++) qr_flush(cache, shift);
  qr_spares_return(cache, 0);
  qr_runs_return(cache);
  cache->fetches = 0;
}

#endif
