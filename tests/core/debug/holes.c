#include "holes.h"

static void find_long_slab(void *found, const struct qr_extent *extent) {
  if (extent->kind == QR_EXTENT_SLAB && extent->size >= 4 * PAGE &&
      extent->live == extent->capacity)
    *(uintptr_t *)found = extent->base;
}

struct hole make_hole(quarry_t *heap, quarry_cache_t *cache, size_t size) {
  const size_t padding = 64; /* at most, on either side */
  struct hole hole = {.all = test_take_objects(cache, 128 * KIB / (size + padding))};
  uintptr_t slab = 0;
  qr_inspect_extents(heap, find_long_slab, &slab);
  require(slab);
  hole.page = (char *)slab + PAGE;
  for (size_t i = 0; i < hole.all.count; i++) {
    char *object = hole.all.at[i];
    if (object + size + padding <= hole.page || object - padding >= hole.page + PAGE) continue;
    if (!hole.before || object < hole.before) hole.before = object;
    if (!hole.after || object > hole.after) hole.after = object;
    if (object >= hole.page + padding && object + size < hole.page + PAGE) hole.inside = object;
    quarry_cache_free(cache, object);
    hole.all.at[i] = NULL;
  }
  const uint64_t slabs = quarry_cache_stat(cache, QUARRY_BYTES_TOTAL);
  quarry_cache_trim(cache);
  require(hole.inside && quarry_cache_stat(cache, QUARRY_BYTES_TOTAL) < slabs);
  return hole;
}
