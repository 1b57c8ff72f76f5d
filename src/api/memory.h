/* Making a heap, giving it memory, and taking memory back. */
#ifndef QR_MEMORY_H
#define QR_MEMORY_H

#include "../page/region.h"
#include "serve.h"

static bool qr_is_valid_config(const struct quarry_config *config) {
  if (QR_PROTOCOL == QR_ALONE && config->cpus > 1) return false;
  if (!qr_is_power_of_two(config->granule) || config->granule % QR_PAGE) return false;
  if (!config->get_pages != !config->put_pages) return false;
  if (!config->low_water != !config->on_low) return false;
  /* Only the host knows when a heap that borrows is short of memory. */
  return !config->get_pages || (!config->reserve && !config->low_water);
}

/* Without fine_classes, only the classes that are powers of two are used. */
static void qr_classes_init(quarry_t *heap) {
  size_t size = 1;
  for (unsigned number = 1; number < QR_CLASSES; number++) {
    size_t stride = qr_class_size(number);
    size_t align = qr_is_power_of_two(stride) ? stride : 1;
    qr_class_init(&heap->classes[number], number, stride, align, qr_granule_pages(heap));
    if (!heap->config.fine_classes && !qr_is_power_of_two(stride)) continue;
    for (; size <= qr_min(stride, QR_PAGE); size++)
      heap->class_of[size] = (uint8_t)(number * QR_CLASS_SCALE);
  }
}

static void qr_cpu_init(quarry_t *heap, unsigned number) {
  struct qr_cpu *cpu = &heap->cpus[number];
  cpu->heap = heap;
  cpu->number = number;
  qr_list_init(&cpu->rooms);
  qr_magazine_init(&cpu->magazines[0], &heap->classes[0], number, 0);
  for (unsigned i = 1; i < QR_CLASSES; i++) {
    struct qr_class *cls = &heap->classes[i];
    qr_magazine_init(&cpu->magazines[i], cls, number, qr_fast_reciprocal(heap, cls));
  }
}

static size_t qr_least_main(const struct quarry_config *config) {
  return config->get_pages ? QR_LEAST_BORROWER_MAIN : 0;
}

static void qr_pool_init(struct qr_pool *pool, const struct quarry_config *config,
                         const struct qr_layout *layout) {
  pool->cpus = config->cpus;
  pool->tag_size = config->page_tag_size;
  pool->reserve = qr_pages_for(config->reserve);
  pool->least_main = qr_least_main(config);
  pool->wipes = config->wipe;
  pool->host_lends = config->get_pages != NULL;
  pool->lowest_page = layout->first_page;
  pool->least_free = layout->pages;
  qr_directory_init(&pool->index);
  qr_shadow_init(&pool->shadow);
  qr_region_add_first(pool, layout);
}

/* Lays out the first region, which also holds the heap. False if it is too small. */
static bool qr_plan_first_region(struct qr_layout *layout, const struct quarry_config *config) {
  if (config->cpus > qr_sub_or_zero(layout->size, sizeof(quarry_t)) / sizeof(struct qr_cpu))
    return false;
  layout->heap_bytes = sizeof(quarry_t) + config->cpus * sizeof(struct qr_cpu);
  size_t rest = layout->size - layout->heap_bytes;
  size_t aim = qr_room_bytes_aim(config->cpus, rest / QR_PAGE);
  size_t share = config->get_pages ? QR_BORROWER_ROOM_DIVISOR : QR_REGION_ROOM_DIVISOR;
  layout->room_bytes = qr_room_bytes_from_region(aim, rest, share);

  /* First as the main region, which needs no tables in the index. */
  layout->table_bytes = 0;
  size_t tag_size = config->page_tag_size;
  if (!qr_layout_fit(layout, tag_size)) return false;
  if (layout->size >= qr_least_main(config)) return true;

  /* A borrower's small region goes in the index with the pieces, if its tables fit. */
  layout->table_bytes = qr_covering_tables(layout->first_page, layout->pages) * QR_TABLE_BYTES;
  if (qr_layout_fit(layout, tag_size)) return true;
  /* The very smallest has to be the main region after all. */
  layout->table_bytes = 0;
  return qr_layout_fit(layout, tag_size);
}

QR_RARE enum quarry_status quarry_init(quarry_t **heap, void *base, size_t size,
                                       const struct quarry_config *config) {
  struct quarry_config full;
  qr_zero(&full, sizeof full);
  if (config) qr_copy(&full, config, sizeof full);
  if (!heap || !qr_is_valid_range((uintptr_t)base, size) || !qr_is_valid_config(&full))
    return QUARRY_INVALID;
  if (!full.cpus) full.cpus = 1;
  if (!full.granule) full.granule = QR_DEFAULT_GRANULE;

  struct qr_layout layout;
  layout.base = (uintptr_t)base;
  layout.size = size;
  if (!qr_plan_first_region(&layout, &full)) return QUARRY_TOO_SMALL;

  quarry_t *made = (quarry_t *)qr_layout_heap(&layout);
  qr_unpoison((uintptr_t)made, layout.heap_bytes);
  qr_zero(made, layout.heap_bytes);
  qr_copy(&made->config, &full, sizeof full);
  qr_pool_init(&made->pool, &full, &layout);
  qr_classes_init(made);
  for (unsigned i = 0; i < full.cpus; i++) qr_cpu_init(made, i);
  made->checksum = qr_heap_checksum(made);
  *heap = made;
  return QUARRY_OK;
}

QR_RARE enum quarry_status quarry_add_region(quarry_t *heap, void *base, size_t size) {
  if (!qr_is_valid_range((uintptr_t)base, size)) return QUARRY_INVALID;
  return qr_region_add(&heap->pool, (uintptr_t)base, size);
}

QR_RARE size_t quarry_trim(quarry_t *heap) {
  size_t pages = 0;
  for (size_t rounds = qr_drains_to_find_all(heap); rounds; rounds--) {
    struct qr_harvest harvest;
    qr_harvest_init(&harvest);
    pages += qr_layer_drain(heap, NULL);
    while (qr_reap(heap, &harvest)) {
    }
    pages += harvest.to_pool;
    if (!harvest.from_caches) break;
  }
  return pages * QR_PAGE;
}

QR_RARE size_t quarry_release(quarry_t *heap, size_t bytes) {
  quarry_trim(heap);
  return qr_repay(heap, bytes);
}

#endif
