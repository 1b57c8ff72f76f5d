/* When the pool has nothing: taking from other CPUs, without their help. The caller has interrupts
 * masked, and is in no guard. */
#ifndef QR_STEAL_H
#define QR_STEAL_H

#include "cache.h"

enum { QR_STAND_INS = 64 }; /* for each seizure of all caches */

static const struct qr_want qr_lone_page = {1, 1, QR_NO_LIMIT};

/* For a class that has run out: one of the cache's larger blocks, or a lone page. That wastes
 * memory, so it is allowed only for a while after a seizure has found nothing better. Unlike the
 * rest of this file, it runs inside the guard. */
QR_COLD void *qr_stand_in(struct qr_cache *cache, unsigned shift) {
  if (shift < QR_PAGE_SHIFT && !cache->stand_ins) return NULL;
  cache->stand_ins -= shift < QR_PAGE_SHIFT;
  while (++shift < QR_CLASSES)
    if (cache->newest[shift] || cache->partial[shift]) return qr_cache_alloc(cache, shift);
  return qr_run_alloc(cache, &qr_lone_page);
}

/* The CPU that seems to have most spare slabs, or NULL. */
static inline struct qr_cache *qr_pick_victim(struct qr_cache *thief) {
  struct qr_cache *victim = NULL;
  qr_word most = 0;
  for (unsigned cpu = 0; cpu < thief->heap->config.cpus; cpu++) {
    struct qr_cache *cache = &thief->heap->caches[cpu];
    qr_word count = qr_load(&cache->spare_count, QR_RELAXED);
    if (cache != thief && count > most) victim = cache, most = count;
  }
  return victim;
}

/* The cheap try: half of one victim's spare slabs. Only that CPU is held up. */
QR_COLD void *qr_steal_spares(struct qr_cache *thief, unsigned shift) {
  struct qr_cache *victim = qr_pick_victim(thief);
  if (!victim) return NULL;
  qr_seize_pair(thief, victim);
  if (victim->spare_count) qr_add(&thief->steals, 1);
  for (size_t count = (victim->spare_count + 1) / 2; count; count--)
    qr_spare_push(thief, qr_spare_pop(victim));
  void *block = qr_cache_alloc(thief, shift);
  qr_spares_limit(thief);
  qr_release_pair(thief, victim);
  return block;
}

/* The rest needs every cache seized. */

QR_INLINE void qr_drain_all(quarry_t *heap) {
  for (unsigned cpu = 0; cpu < heap->config.cpus; cpu++) qr_cache_drain(&heap->caches[cpu]);
}

/* Takes every second partial slab of a class from the next CPU that has any. After a drain no slab
 * is queued or has a hint, so each can change hands. */
QR_COLD void qr_steal_partials(struct qr_cache *thief, unsigned shift) {
  quarry_t *heap = thief->heap;
  for (unsigned step = 1; step < heap->config.cpus && !thief->partial[shift]; step++) {
    struct qr_cache *victim = &heap->caches[(thief->cpu + step) % heap->config.cpus];
    if (victim->partial[shift]) qr_add(&thief->steals, 1);
    for (struct qr_slab *slab = victim->partial[shift], *kept; slab;
         slab = kept ? kept->next : NULL) {
      kept = slab->next;
      qr_partial_unlink(slab);
      qr_slab_hand_over(slab, victim, thief);
      qr_partial_link(thief, slab);
    }
  }
}

/* Tries what wastes least first: the class itself, each larger class, a lone page. No CPU can take
 * or free anything meanwhile, so NULL means that there was a moment with no such block. */
QR_COLD void *qr_last_block(struct qr_cache *cache, unsigned wanted) {
  unsigned shift = wanted;
  qr_seize_all(cache->heap);
  qr_drain_all(cache->heap);
  qr_spares_fetch(cache);
  for (; shift < QR_CLASSES && !cache->spares; shift++) {
    qr_steal_partials(cache, shift);
    if (cache->partial[shift]) break;
  }
  void *block =
      shift < QR_CLASSES ? qr_cache_alloc(cache, shift) : qr_run_alloc(cache, &qr_lone_page);
  cache->stand_ins = block && shift != wanted ? QR_STAND_INS : 0;
  qr_release_all(cache->heap);
  return block;
}

QR_COLD void *qr_last_run(struct qr_cache *cache, const struct qr_want *want) {
  qr_seize_all(cache->heap);
  qr_drain_all(cache->heap);
  void *block = qr_run_alloc(cache, want);
  qr_release_all(cache->heap);
  return block;
}

#endif
