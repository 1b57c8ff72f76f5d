/* The calls that look at the whole heap. */
#ifndef QR_QUERIES_H
#define QR_QUERIES_H

#include "serve.h"

QR_COLD uint64_t qr_stat_by_census(quarry_t *heap, enum quarry_metric metric) {
  struct qr_census census;
  qr_layer_census(heap, &census);
  if (metric == QUARRY_BYTES_LIVE) return census.live_bytes;
  if (metric == QUARRY_BLOCKS_LIVE) return census.live_blocks;
  return census.overhead;
}

static size_t qr_count_free(quarry_t *heap) {
  struct qr_spare spare;
  qr_count_spare(heap, &spare);
  return qr_free_bytes(heap, &spare);
}

/* A 32-bit CPU cannot read one of these in one load. */
QR_COLD uint64_t qr_read_locked(quarry_t *heap, const uint64_t *counter) {
  uintptr_t irq = qr_pool_begin(&heap->pool);
  uint64_t value = *counter;
  qr_pool_end(&heap->pool, irq);
  return value;
}

QR_RARE uint64_t quarry_stat(quarry_t *heap, enum quarry_metric metric) {
  switch (metric) {
  case QUARRY_BYTES_TOTAL:
    return qr_read_locked(heap, &heap->pool.bytes);
  case QUARRY_FAILED_ALLOCS:
    return qr_read_locked(heap, &heap->failures);
  case QUARRY_BYTES_FREE:
    return qr_count_free(heap);
  case QUARRY_BYTES_LIVE:
  case QUARRY_BYTES_OVERHEAD:
  case QUARRY_BLOCKS_LIVE:
    return qr_stat_by_census(heap, metric);
  case QUARRY_POOL_FREE:
    return qr_load(&heap->pool.free_pages, QR_RELAXED) * QR_PAGE;
  case QUARRY_POOL_LEAST_FREE:
    return qr_load(&heap->pool.least_free, QR_RELAXED) * QR_PAGE;
  case QUARRY_POOL_LARGEST:
    return qr_largest_size(&heap->pool);
  default:
    return 0;
  }
}

QR_RARE void quarry_reset_least_free(quarry_t *heap) {
  uintptr_t irq = qr_pool_begin(&heap->pool);
  qr_store(&heap->pool.least_free, heap->pool.free_pages, QR_RELAXED);
  qr_pool_end(&heap->pool, irq);
}

QR_RARE enum quarry_status quarry_check(quarry_t *heap) {
  return qr_check(heap) ? qr_layer_check(heap) : QUARRY_CORRUPT;
}

QR_RARE void quarry_walk(quarry_t *heap,
                         bool (*visit)(void *context, const struct quarry_block *block),
                         void *context) {
  qr_layer_walk(heap, visit, context);
}

QR_RARE void quarry_report(quarry_t *heap, void (*write)(void *context, const char *text),
                           void *context) {
  struct qr_census census;
  struct qr_printer out;
  out.write = write;
  out.context = context;
  qr_line_clear(&out.line);
  qr_layer_census(heap, &census);
  qr_report(&out, heap, &census);
  qr_layer_report(&out, heap);
}

const char *quarry_status_name(enum quarry_status status) { return qr_status_name(status); }

void quarry_fail_nth(quarry_t *heap, uint64_t n) { qr_layer_fail_nth(heap, n); }

#endif
