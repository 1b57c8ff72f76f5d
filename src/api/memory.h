/* Making a heap, giving it memory, and taking memory back. */
#ifndef QR_MEMORY_H
#define QR_MEMORY_H

#include "../page/region.h"
#include "serve.h"

static inline bool qr_is_valid_config(const struct quarry_config *config) {
  return !config->get_pages == !config->put_pages && qr_is_power_of_two(config->granule) &&
         config->granule % QR_PAGE == 0 && (QR_PROTOCOL != QR_ALONE || config->cpus <= 1);
}

/* Without fine_classes, only the classes that are powers of two are used. */
QR_COLD void qr_classes_init(quarry_t *heap) {
  for (unsigned number = 1, size = 1; number < QR_CLASSES; number++) {
    size_t stride = qr_class_size(number);
    qr_class_init(&heap->classes[number], number, stride, qr_is_power_of_two(stride) ? stride : 1);
    if (heap->config.fine_classes || qr_is_power_of_two(stride))
      while (size <= qr_min(stride, QR_PAGE))
        heap->class_of[size++] = (uint8_t)(number * QR_CLASS_SCALE);
  }
}

QR_COLD void qr_heap_init(quarry_t *heap, const struct qr_layout *layout) {
  struct qr_pool *pool = &heap->pool;
  pool->tag_size = heap->config.page_tag_size, pool->cpus = heap->config.cpus;
  struct qr_span *region = qr_region_claim(pool, layout);
  struct qr_span *arena = qr_region_format(pool, region, layout);
  if (arena) qr_arena_add(&pool->reserve, arena);
  pool->least_free = layout->pages;
  qr_pool_open(pool, region, layout->pages);
  qr_set_headroom(heap, heap->config.get_pages);
  qr_classes_init(heap);

  for (unsigned i = 0; i < heap->config.cpus; i++) {
    struct qr_cpu *cpu = &heap->cpus[i];
    qr_home_init(&cpu->home, region);
    cpu->heap = heap, cpu->number = i;
    for (unsigned number = 0; number < QR_CLASSES; number++)
      qr_magazine_init(&cpu->magazines[number], &heap->classes[number]);
  }
  heap->seal = qr_heap_seal(heap);
}

QR_FOR_SIZE enum quarry_status quarry_init(quarry_t **heap, void *base, size_t size,
                                           const struct quarry_config *config) {
  if (!heap || !qr_is_valid_range((uintptr_t)base, size) || (config && !qr_is_valid_config(config)))
    return QUARRY_INVALID;
  unsigned cpus = config && config->cpus ? config->cpus : 1;
  if (size < sizeof(quarry_t) || cpus > (size - sizeof(quarry_t)) / sizeof(struct qr_cpu))
    return QUARRY_TOO_SMALL;
  struct qr_layout layout;
  layout.base = (uintptr_t)base, layout.size = size;
  layout.heap_bytes = sizeof(quarry_t) + cpus * sizeof(struct qr_cpu);
  layout.reserve =
      qr_reserve_for(size - layout.heap_bytes, cpus, 0, 0, config && config->get_pages);
  if (!qr_layout_fit(&layout, config ? config->page_tag_size : 0)) return QUARRY_TOO_SMALL;

  quarry_t *made = (quarry_t *)qr_layout_top(&layout);
  qr_unpoison((uintptr_t)made, layout.heap_bytes);
  qr_zero(made, layout.heap_bytes);
  if (config) qr_copy(&made->config, config, sizeof *config);
  made->config.cpus = cpus;
  if (!made->config.granule) made->config.granule = QR_DEFAULT_GRANULE;
  qr_heap_init(made, &layout);
  *heap = made;
  return QUARRY_OK;
}

QR_FOR_SIZE enum quarry_status quarry_add_region(quarry_t *heap, void *base, size_t size) {
  if (!qr_is_valid_range((uintptr_t)base, size)) return QUARRY_INVALID;
  return qr_region_add(&heap->pool, (uintptr_t)base, size);
}

QR_FOR_SIZE size_t quarry_trim(quarry_t *heap) { return qr_layer_trim(heap, NULL) * QR_PAGE; }

/* Gives back a set's unused pieces, lowest first, until bytes are gone, and says how many went. A
 * CPU's lock keeps a piece from vanishing under a request that has drained the heap. */
QR_COLD size_t qr_release(quarry_t *heap, struct qr_spans *set, size_t bytes) {
  struct qr_pool *pool = &heap->pool;
  size_t released = 0;
  for (uintptr_t from = 1; from && released < bytes;) {
    uintptr_t irq = qr_cpu_begin(heap->cpus);
    qr_lock_pool(pool);
    struct qr_span *span = qr_span_from(set, from);
    uintptr_t base = span ? span->first_byte : 0;
    from = span ? span->last_byte + 1 : 0;
    bool detached = span && qr_piece_detach(pool, set, span);
    qr_unlock_pool(pool);
    qr_cpu_end(heap->cpus, irq);
    if (!detached) continue;
    qr_layer_hand_back(heap, span);
    if (span->pages) qr_piece_forget(pool, span);
    heap->config.put_pages(heap->config.context, (void *)base, from - base);
    released += from - base;
  }
  return released;
}

QR_FOR_SIZE size_t quarry_release(quarry_t *heap, size_t bytes) {
  qr_layer_trim(heap, NULL);
  size_t released = qr_release(heap, &heap->pool.stranded, bytes);
  released += qr_release(heap, &heap->pool.pieces, bytes - qr_min(bytes, released));
  return released + qr_release(heap, &heap->pool.ledger, bytes - qr_min(bytes, released));
}

#endif
