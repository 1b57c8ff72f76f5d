/* Making a heap, and growing it. */
#ifndef QR_INIT_H
#define QR_INIT_H

#include "cache.h"

/* Each class has a stack, and a hint for it to rest on. */
QR_COLD size_t qr_hint_bytes(unsigned thinning) {
  size_t hints = 0;
  for (unsigned shift = 0; shift < QR_CLASSES; shift++) hints += 1 + qr_depth(thinning, shift);
  return qr_round_up(hints * sizeof(struct qr_hint), 2 * QR_LINE);
}

/* In a small first region the stacks are shallower, so that they take at most a 16th of it. */
QR_COLD unsigned qr_choose_thinning(size_t size, unsigned cpus) {
  unsigned thinning = 0;
  while (thinning < QR_MAX_THINNING && qr_hint_bytes(thinning) > size / 16 / cpus) thinning++;
  return thinning;
}

QR_COLD void qr_cache_init(quarry_t *heap, unsigned cpu) {
  struct qr_cache *cache = &heap->caches[cpu];
  char *stacks = (char *)&heap->caches[heap->config.cpus];
  struct qr_hint *hint = (void *)(stacks + cpu * qr_hint_bytes(heap->thinning));
  cache->heap = heap;
  cache->cpu = cpu;
  qr_set_home(cache, heap->regions[0]);
  for (unsigned shift = 0; shift < QR_CLASSES; shift++) {
    cache->top[shift] = hint;
    cache->full[shift] = hint + qr_depth(heap->thinning, shift);
    hint = cache->full[shift] + 1;
  }
}

enum quarry_status quarry_init(quarry_t **heap, void *base, size_t size,
                               const struct quarry_config *config) {
  if (!heap || !qr_is_valid_range((uintptr_t)base, size)) return QUARRY_INVALID;
  unsigned cpus = config && config->cpus ? config->cpus : 1;
  unsigned thinning = qr_choose_thinning(size, cpus);
  size_t tag_size = config ? config->page_tag_size : 0;
  size_t per_cpu = sizeof(struct qr_cache) + qr_hint_bytes(thinning);
  if (size < sizeof(quarry_t) || cpus > (size - sizeof(quarry_t)) / per_cpu)
    return QUARRY_TOO_SMALL;
  size_t reserve = sizeof(quarry_t) + cpus * per_cpu;
  size_t pages = qr_region_pages((uintptr_t)base, size, reserve, tag_size);
  if (!pages) return QUARRY_TOO_SMALL;

  struct qr_region *region = qr_region_format((uintptr_t)base, size, pages, reserve, tag_size);
  quarry_t *made = (quarry_t *)qr_address_of(region->end_page);
  qr_zero(made, reserve);
  if (config) qr_copy(&made->config, config, sizeof *config);
  made->config.cpus = cpus;
  made->thinning = thinning;
  for (size_t bytes = 0; bytes <= QR_PAGE; bytes++)
    made->class_of[bytes] = qr_class_of(made, bytes);
  qr_pool_add(made, region);
  for (unsigned cpu = 0; cpu < cpus; cpu++) qr_cache_init(made, cpu);
  *heap = made;
  return QUARRY_OK;
}

QR_COLD enum quarry_status qr_add_region(quarry_t *heap, uintptr_t base, size_t size) {
  size_t tag_size = heap->config.page_tag_size, pages = qr_region_pages(base, size, 0, tag_size);
  if (qr_overlaps(heap, base, size)) return QUARRY_OVERLAP;
  if (!pages) return QUARRY_TOO_SMALL;
  if (qr_region_count(heap) == QR_MAX_REGIONS) return QUARRY_TOO_MANY;
  qr_pool_add(heap, qr_region_format(base, size, pages, 0, tag_size));
  return QUARRY_OK;
}

/* The lock is held throughout, so that of two overlapping calls only one writes anything. */
enum quarry_status quarry_add_region(quarry_t *heap, void *base, size_t size) {
  if (!qr_is_valid_range((uintptr_t)base, size)) return QUARRY_INVALID;
  uintptr_t irq = qr_gate_close(heap);
  qr_lock_pool(heap);
  enum quarry_status status = qr_add_region(heap, (uintptr_t)base, size);
  qr_unlock_pool(heap);
  qr_gate_open(heap, irq);
  return status;
}

#endif
