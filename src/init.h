/* Making a heap, and growing it. */
#ifndef QR_INIT_H
#define QR_INIT_H

#include "cache.h"

enum { QR_MIN_HINTS = 4 };

/* Each class has a stack with a hint to rest on. Class 0 has only that. */
static inline size_t qr_hint_bytes(size_t depth) {
  return qr_round_up((QR_CLASSES + (QR_CLASSES - 1) * depth) * sizeof(struct qr_hint), 2 * QR_LINE);
}

/* In a small first region the stacks are shallower, so that they take at most a 16th of it. */
static unsigned qr_choose_depth(size_t size, unsigned cpus) {
  unsigned depth = QR_MAX_HINTS;
  while (depth > QR_MIN_HINTS && qr_hint_bytes(depth) > size / 16 / cpus) depth /= 2;
  return depth;
}

static void qr_cache_init(quarry_t *heap, unsigned cpu) {
  struct qr_cache *cache = &heap->caches[cpu];
  char *stacks = (char *)&heap->caches[heap->config.cpus];
  struct qr_hint *hint = (void *)(stacks + cpu * qr_hint_bytes(heap->depth));
  cache->heap = heap;
  cache->cpu = cpu;
  qr_set_home(cache, heap->regions[0]);
  for (unsigned shift = 0; shift < QR_CLASSES; shift++) {
    cache->top[shift] = hint;
    cache->full[shift] = shift ? hint + heap->depth : hint;
    hint = cache->full[shift] + 1;
  }
}

enum quarry_status quarry_init(quarry_t **heap, void *base, size_t size,
                               const struct quarry_config *config) {
  if (!heap || !qr_is_valid_range((uintptr_t)base, size)) return QUARRY_INVALID;
  unsigned cpus = config && config->cpus ? config->cpus : 1, depth = qr_choose_depth(size, cpus);
  size_t tag_size = config ? config->page_tag_size : 0;
  size_t per_cpu = sizeof(struct qr_cache) + qr_hint_bytes(depth);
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
  made->depth = depth;
  qr_region_insert(made, region);
  for (unsigned cpu = 0; cpu < cpus; cpu++) qr_cache_init(made, cpu);
  *heap = made;
  return QUARRY_OK;
}

static enum quarry_status qr_add_region(quarry_t *heap, uintptr_t base, size_t size) {
  size_t tag_size = heap->config.page_tag_size, pages = qr_region_pages(base, size, 0, tag_size);
  if (qr_overlaps(heap, base, size)) return QUARRY_OVERLAP;
  if (!pages) return QUARRY_TOO_SMALL;
  if (qr_region_count(heap) == QR_MAX_REGIONS) return QUARRY_TOO_MANY;
  qr_region_insert(heap, qr_region_format(base, size, pages, 0, tag_size));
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
