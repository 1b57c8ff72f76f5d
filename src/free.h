/* Freeing. Every path checks that a live block starts at the address before it changes anything. */
#ifndef QR_FREE_H
#define QR_FREE_H

#include "cache.h"
#include "fault.h"

/* Frees into any slab. False for a bad address. */
QR_INLINE bool qr_free_in_slab(struct qr_cache *cache, struct qr_slab *slab, uintptr_t block) {
  qr_word *live = qr_slab_probe(slab, block);
  if (!live) return false;
  if (qr_owner(qr_load(&slab->state, QR_RELAXED)) != cache) {
    qr_add(&cache->remote_frees, 1);
    return qr_slab_free_remote(slab, live, block);
  }
  if (cache->top[slab->shift] == cache->full[slab->shift]) {
    qr_flush(cache, slab->shift);
    qr_spares_limit(cache);
  }
  return qr_push(cache, slab, block);
}

/* Frees a run, or a block away from home. False for a bad address. */
QR_OUTLINE bool qr_free_anywhere(struct qr_cache *cache, uintptr_t block) {
  struct qr_region *region = qr_region_handing_out(cache->heap, block);
  if (!region) return !block;
  size_t pages = qr_live_run_pages(region, block);
  if (pages) {
    qr_run_free(cache, region, qr_page_of(block), pages);
    return true;
  }
  qr_set_home(cache, region);
  return qr_free_in_slab(cache, qr_home_header(cache, block), block);
}

/* The fast path ends in one of these two by a tail call, so it needs no frame of its own. */

QR_OUTLINE void qr_free_entered(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  bool freed =
      (qr_is_home(cache, block) && qr_free_in_slab(cache, qr_home_header(cache, block), block)) ||
      qr_free_anywhere(cache, block);
  qr_leave(cache);
  quarry_port_irq_restore(irq);
  if (!freed) qr_bad_block(cache->heap, (void *)block);
}

QR_OUTLINE void qr_free_waiting(quarry_t *heap, uintptr_t block, uintptr_t irq, unsigned cpu) {
  qr_free_entered(qr_enter_cpu(heap, cpu), block, irq);
}

/* A state that is exactly this cache says three things: it is a slab, it is ours, and it has no
 * remote free pending, so the live bit alone tells the truth. */
QR_INLINE bool qr_free_local(struct qr_cache *cache, uintptr_t block) {
  if (qr_unlikely(!qr_is_home(cache, block))) return false;
  struct qr_slab *slab = qr_home_header(cache, block);
  if (qr_unlikely(qr_load(&slab->state, QR_RELAXED) != (qr_word)cache)) return false;
  return qr_push(cache, slab, block);
}

QR_INLINE void qr_free(quarry_t *heap, uintptr_t block) {
  uintptr_t irq = quarry_port_irq_save();
  unsigned cpu = quarry_port_cpu();
  struct qr_cache *cache;
  if (qr_unlikely(!qr_try_enter_cpu(heap, cpu, &cache))) {
    qr_free_waiting(heap, block, irq, cpu);
  } else if (qr_unlikely(!qr_free_local(cache, block))) {
    qr_free_entered(cache, block, irq);
  } else {
    qr_leave(cache);
    quarry_port_irq_restore(irq);
  }
}

#endif
