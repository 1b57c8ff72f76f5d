/* An allocator that writes down what a workload asks of it, so that tests can hold each workload to
 * its definition. For simulated CPUs. Each block is one byte, and none is ever reused. Odd and even
 * blocks lie far apart, so that one can be copied to the next. */
#include <stdio.h>

#include "cpus.h"
#include "system.h"

enum { MOST_BLOCKS = 1 << 22 };

static char *blocks;
static size_t capacity;
static struct record {
  size_t size; /* 0 once freed */
  unsigned cpu;
} * records;

static size_t allocs, frees, crossed, in_order, live_bytes, peak_bytes, peak_blocks;
static size_t bulk_calls, evictions, doublings, largest_doubled, caches, highest_cpu;
static size_t smallest = SIZE_MAX, largest, to_128, to_2048, pages, from_8192;

static size_t index_of(const char *block) { return (size_t)(block - blocks) % MOST_BLOCKS; }

static void note_size(size_t size) {
  if (size < smallest) smallest = size;
  if (size > largest) largest = size;
  to_128 += size <= 128;
  to_2048 += size > 128 && size <= 2048;
  pages += size == 4096;
  from_8192 += size >= 8192;
}

static void *audit_alloc(size_t size) {
  if (allocs == MOST_BLOCKS) die("too many blocks");
  if (live_bytes + size > capacity) return NULL;
  records[allocs++] = (struct record){size, this_cpu};
  note_size(size);
  if ((live_bytes += size) > peak_bytes) peak_bytes = live_bytes;
  if (allocs - frees > peak_blocks) peak_blocks = allocs - frees;
  return &blocks[allocs - 1 + allocs % 2 * MOST_BLOCKS];
}

static void audit_free(void *block) {
  size_t index = index_of(block);
  if (index >= allocs || !records[index].size) die("a block that is not live was freed");
  if (!*(char *)block) die("a block's first byte was never written");
  crossed += records[index].cpu != this_cpu;
  in_order += index == frees++;
  live_bytes -= records[index].size;
  records[index].size = 0;
}

static void *audit_alloc_reclaiming(size_t size) {
  if (live_bytes + size >= capacity) evictions += evict_pages(audit_free);
  return audit_alloc(size);
}

static void *audit_realloc(void *block, size_t size) {
  size_t old_size = records[index_of(block)].size;
  doublings += size == 2 * old_size;
  if (old_size > largest_doubled) largest_doubled = old_size;
  void *larger = audit_alloc(size);
  audit_free(block);
  return larger;
}

static void audit_free_sized(void *object, size_t size) {
  if (size != OBJECT_SIZE) die("an object was freed with the wrong size");
  audit_free(object);
}

static size_t audit_alloc_many(void **objects, size_t count) {
  bulk_calls++;
  for (size_t i = 0; i < count; i++) objects[i] = audit_alloc(OBJECT_SIZE);
  return count;
}

static void audit_free_many(void *const *objects, size_t count) {
  bulk_calls++;
  for (size_t i = 0; i < count; i++) audit_free(objects[i]);
}

/* A cache is its objects' size. */
static void *audit_create_cache(size_t size) {
  caches++;
  return (void *)size;
}

static void *audit_alloc_from(void *cache) {
  if (this_cpu > highest_cpu) highest_cpu = this_cpu;
  return audit_alloc((size_t)cache);
}

static void audit_free_to(void *cache, void *object) {
  if (records[index_of(object)].size != (size_t)cache) die("an object went to the wrong cache");
  audit_free(object);
}

static __attribute__((destructor)) void report(void) {
  printf("allocs %zu\nfrees %zu\ncrossed %zu\nin_order %zu\n", allocs, frees, crossed, in_order);
  printf("peak_bytes %zu\npeak_blocks %zu\nlive_bytes %zu\n", peak_bytes, peak_blocks, live_bytes);
  printf("bulk_calls %zu\nevictions %zu\n", bulk_calls, evictions);
  printf("caches %zu\nhighest_cpu %zu\n", caches, highest_cpu);
  printf("doublings %zu\nlargest_doubled %zu\n", doublings, largest_doubled);
  printf("smallest %zu\nlargest %zu\nto_128 %zu\nto_2048 %zu\npages %zu\nfrom_8192 %zu\n", smallest,
         largest, to_128, to_2048, pages, from_8192);
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base;
  (void)cpus;
  capacity = size;
  blocks = map_scratch(2 * MOST_BLOCKS);
  records = map_scratch(MOST_BLOCKS * sizeof *records);
  static const struct object_calls objects = {audit_alloc, audit_free_sized, audit_alloc_many,
                                              audit_free_many};
  static const struct cache_calls many = {audit_create_cache, audit_alloc_from, audit_free_to};
  return (struct allocator){audit_alloc,
                            audit_free,
                            true,
                            &objects,
                            audit_alloc_reclaiming,
                            .alloc_zeroed = audit_alloc,
                            .realloc = audit_realloc,
                            .caches = &many};
}

void allocator_tally(struct tally *tally) { (void)tally; }
