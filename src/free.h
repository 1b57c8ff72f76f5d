/* Freeing. Every path checks that a live block starts at the address before it changes anything. */
#ifndef QR_FREE_H
#define QR_FREE_H

#include "cache.h"
#include "fault.h"

/* The slow paths are called inside the guard, and each ends in the next by a tail call, so that
 * none pays for another's frame. This is the last step of all of them. */
QR_INLINE void qr_end_free(struct qr_cache *cache, uintptr_t block, uintptr_t irq, bool freed) {
  qr_leave(cache);
  quarry_port_irq_restore(irq);
  if (qr_unlikely(!freed)) qr_bad_block(cache->heap, (void *)block);
}

/* For a slab of the cache's own, which is queued or pinned, or whose stack is full. */
QR_OUTLINE void qr_free_own(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  struct qr_slab *slab = qr_home_header(cache, block);
  bool live = qr_slab_has_live(slab, block);
  if (live && cache->top[slab->shift] == cache->full[slab->shift]) {
    qr_flush(cache, slab->shift);
    qr_spares_limit(cache);
  }
  qr_end_free(cache, block, irq, live && qr_push(cache, slab, block));
}

QR_OUTLINE void qr_free_run(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  size_t pages = qr_live_run_pages(cache->home, block);
  if (pages) qr_run_free(cache, cache->home, qr_page_of(block), pages);
  qr_end_free(cache, block, irq, pages);
}

/* A slab becomes or stops being this cache's only under its guard, so the choice stays right. */
QR_OUTLINE void qr_free_at_home(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  struct qr_slab *slab = qr_home_header(cache, block);
  struct qr_cache *owner = qr_owner(qr_load(&slab->state, QR_RELAXED));
  if (!owner) {
    qr_free_run(cache, block, irq);
  } else if (owner == cache) {
    qr_free_own(cache, block, irq);
  } else {
    bool freed = qr_slab_free_remote(slab, block);
    qr_add(&cache->remote_frees, freed);
    qr_end_free(cache, block, irq, freed);
  }
}

QR_OUTLINE void qr_free_away(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  struct qr_region *region = qr_region_handing_out(cache->heap, block);
  if (region) {
    qr_set_home(cache, region);
    qr_free_at_home(cache, block, irq);
  } else {
    qr_end_free(cache, block, irq, !block);
  }
}

QR_INLINE void qr_free_entered(struct qr_cache *cache, uintptr_t block, uintptr_t irq) {
  if (qr_is_home(cache, block))
    qr_free_at_home(cache, block, irq);
  else
    qr_free_away(cache, block, irq);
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
