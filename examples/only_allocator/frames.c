#include "frames.h"
#include "page_cache.h"

enum { EVICTED_AT_ONCE = 32 };

quarry_t *kheap;
const struct quarry_request may_reclaim = {.flags = QUARRY_RECLAIM};

/* Any other caller may hold the page cache's lock, or have interrupted its holder. */
static void on_low(void *context, const struct quarry_request *request) {
  (void)context;
  if (request->flags & QUARRY_RECLAIM) page_cache_evict(EVICTED_AT_ONCE);
}

/* The last resort, for a request that those few pages did not help, such as a large one. */
static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  (void)context;
  (void)attempt;
  return page_cache_evict(EVICTED_AT_ONCE + request->size / PAGE_SIZE) > 0;
}

void memory_start(void) {
  struct quarry_config config = {.cpus = (unsigned)cpu_count(),
                                 .fine_classes = true,
                                 .page_tag_size = sizeof(uint32_t),
                                 .reserve = 256 << 10,
                                 .low_water = (size_t)cpu_count() << 21,
                                 .on_low = on_low,
                                 .reclaim = reclaim};
  enum quarry_status status =
      quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config);
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));
}

quarry_cache_t *cache_start(const char *name, size_t size) {
  quarry_cache_t *cache;
  struct quarry_cache_config config = {.name = name, .size = size};
  enum quarry_status status = quarry_cache_create(kheap, &cache, &config);
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));
  return cache;
}

static uint32_t *references(void *frame) { return quarry_page_tag(kheap, frame); }

void *frame_new(unsigned flags) {
  struct quarry_request request = {.size = PAGE_SIZE, .flags = QUARRY_RECLAIM | flags};
  void *frame = quarry_alloc_with(kheap, &request);
  return frame ? frame_share(frame) : NULL;
}

/* It is cut up at once, so that each frame can be freed alone. */
bool frames_new_huge(void *frames[HUGE_SIZE / PAGE_SIZE]) {
  struct quarry_request request = {.size = HUGE_SIZE, .flags = QUARRY_RECLAIM | QUARRY_ZERO};
  void *rest = quarry_alloc_with(kheap, &request);
  if (!rest) return false;
  for (size_t i = 0; rest; i++) {
    frames[i] = frame_share(rest);
    rest = quarry_split(kheap, rest, PAGE_SIZE); /* NULL for the last page */
  }
  return true;
}

void *frame_share(void *frame) {
  __atomic_add_fetch(references(frame), 1, __ATOMIC_RELAXED);
  return frame;
}

void frame_put(void *frame) {
  if (__atomic_sub_fetch(references(frame), 1, __ATOMIC_ACQ_REL) == 0) quarry_free(kheap, frame);
}
