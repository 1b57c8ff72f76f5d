/* The kernel's heap, and the second heaps that some workloads make in its memory. */
#include <page_cache.h>

static quarry_t *make_heap(void *base, size_t size, struct quarry_config config) {
  quarry_t *made;
  config.cpus = cpu_count();
  enum quarry_status status = quarry_init(&made, base, size, &config);
  if (status != QUARRY_OK) fail("quarry_init says %s", quarry_status_name(status));
  return made;
}

/* A hundredth of the heap, or 1 MiB for each CPU if that is more. */
size_t low_water(void) {
  size_t for_cpus = cpu_count() * MIB;
  return heap_size() / 100 > for_cpus ? heap_size() / 100 : for_cpus;
}

/* It takes the place of pmm->init, whose heap has neither a reserve nor a watermark. */
void heap_init(void) {
  struct quarry_config config = {
      .reserve = RESERVE, .low_water = low_water(), .on_low = page_cache_on_low};
  pmm_heap = make_heap(heap.start, heap_size(), config);
}

struct second_heap second_heap_create(size_t size, struct quarry_config config) {
  void *region = quarry_alloc(pmm_heap, size);
  if (!region) fail("no %zu bytes for a second heap, though the first has room", size);
  if (config.wipe) memset(region, 0, size); /* so that whatever is found there later is a leak */
  config.fine_classes = true;
  return (struct second_heap){make_heap(region, size, config), region};
}

void second_heap_check(struct second_heap second, size_t blocks) {
  enum quarry_status status = quarry_check(second.heap);
  if (status != QUARRY_OK)
    fail("the second heap's quarry_check says %s", quarry_status_name(status));
  unsigned long long live = quarry_stat(second.heap, QUARRY_BLOCKS_LIVE);
  if (live != blocks)
    fail("the second heap has %llu live blocks, but the kernel holds %zu", live, blocks);
}

void second_heap_destroy(struct second_heap second) {
  second_heap_check(second, 0);
  pmm->free(second.region);
}
