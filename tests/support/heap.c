#include "heap.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

/* Present only in a program that has ASan's runtime. */
void __asan_unpoison_memory_region(const volatile void *base, size_t size) __attribute__((weak));

#define ALIGNMENT (16 * MIB)

static struct mapping {
  char *start, *base;
  size_t length, size;
} mappings[1024];
static size_t mapping_count;

static void unpoison(void *base, size_t size) {
  if (__asan_unpoison_memory_region) __asan_unpoison_memory_region(base, size);
}

static char *reserve(size_t size, size_t alignment) {
  require(mapping_count < COUNT(mappings));
  size = (size + PAGE - 1) & -PAGE;
  const size_t length = size + alignment + PAGE;
  char *start = mmap(NULL, length, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) test_fail("cannot reserve %zu bytes of address space", length);
  char *base = start + alignment - (uintptr_t)start % alignment;
  mappings[mapping_count++] = (struct mapping){start, base, length, size};
  if (mprotect(base, size, PROT_READ | PROT_WRITE)) test_fail("cannot map %zu bytes", size);
  return base;
}

char *test_reserve(size_t size) { return reserve(size, ALIGNMENT); }

void test_release(void) {
  while (mapping_count) {
    const struct mapping *mapping = &mappings[--mapping_count];
    unpoison(mapping->base, mapping->size);
    munmap(mapping->start, mapping->length);
  }
}

/* The period is odd, so that no two neighbouring headers or pages start out alike. */
enum { PERIOD = 8191 };

static const unsigned char *garbage(void) {
  static unsigned char bytes[PERIOD];
  static uint32_t state;
  if (state) return bytes;
  for (size_t i = 0; i < PERIOD; i++) bytes[i] = (state = state * 1664525 + 1013904223) >> 24;
  return bytes;
}

static size_t stretch(size_t left) { return left < PERIOD ? left : PERIOD; }

void test_garbage(void *base, size_t size) {
  unpoison(base, size);
  for (size_t at = 0; at < size; at += PERIOD)
    memcpy((char *)base + at, garbage(), stretch(size - at));
}

bool test_is_garbage(const void *base, size_t size) {
  for (size_t at = 0; at < size; at += PERIOD)
    if (memcmp((const char *)base + at, garbage(), stretch(size - at)) != 0) return false;
  return true;
}

char *test_memory(size_t size) {
  char *base = test_reserve(size);
  /* Only advice: it spares most of the page faults. */
  madvise(base, size, MADV_HUGEPAGE);
  test_garbage(base, size);
  return base;
}

quarry_t *test_heap_at(void *base, size_t size, const struct quarry_config *config) {
  quarry_t *heap = NULL;
  struct quarry_config one_cpu;
  if (config && !test_smp) {
    one_cpu = *config;
    one_cpu.cpus = 1;
    config = &one_cpu;
  }
  const enum quarry_status status = quarry_init(&heap, base, size, config);
  if (status != QUARRY_OK)
    test_fail("quarry_init of %zu bytes at %p: %s", size, base, quarry_status_name(status));
  return heap;
}

quarry_t *test_heap_with(size_t size, const struct quarry_config *config) {
  return test_heap_at(test_memory(size), size, config);
}

quarry_t *test_heap(size_t size, unsigned cpus) {
  return test_heap_with(size, &(struct quarry_config){.cpus = cpus});
}

void *alloc_on(quarry_t *heap, unsigned cpu, size_t size) {
  test_port.cpu = cpu;
  return quarry_alloc(heap, size);
}

void free_on(quarry_t *heap, unsigned cpu, void *block) {
  test_port.cpu = cpu;
  quarry_free(heap, block);
}

size_t test_size_of(quarry_t *heap, const void *block) {
  struct quarry_block found;
  if (!quarry_lookup(heap, block, &found) || found.base != block)
    test_fail("%p is not the start of a live block", block);
  return found.size;
}

bool test_all_bytes(const void *base, size_t size, unsigned char value) {
  const unsigned char *bytes = base;
  return size == 0 || (bytes[0] == value && memcmp(bytes, bytes + 1, size - 1) == 0);
}

quarry_cache_t *test_cache(quarry_t *heap, const struct quarry_cache_config *config) {
  quarry_cache_t *cache = NULL;
  const enum quarry_status status = quarry_cache_create(heap, &cache, config);
  if (status != QUARRY_OK)
    test_fail("quarry_cache_create for %zu bytes: %s", config->size, quarry_status_name(status));
  return cache;
}

struct test_blocks test_list(size_t room) {
  return (struct test_blocks){.at = (char **)reserve((room + 1) * sizeof(char *), PAGE)};
}

struct test_blocks test_take(quarry_t *heap, size_t size, size_t count) {
  struct test_blocks blocks = test_list(count);
  while (blocks.count < count) require(blocks.at[blocks.count++] = quarry_alloc(heap, size));
  return blocks;
}

struct test_blocks test_take_objects(quarry_cache_t *cache, size_t most) {
  struct test_blocks objects = test_list(most);
  while (objects.count < most && (objects.at[objects.count] = quarry_cache_alloc(cache)))
    objects.count++;
  return objects;
}

void test_shuffle(struct test_blocks blocks, uint64_t seed) {
  struct rng rng = rng_seed(seed, 0);
  for (size_t left = blocks.count; left; left--) {
    char **chosen = &blocks.at[rng_below(&rng, left)], *block = *chosen;
    *chosen = blocks.at[left - 1];
    blocks.at[left - 1] = block;
  }
}

struct test_blocks test_fill(quarry_t *heap, size_t size) {
  const size_t most = quarry_stat(heap, QUARRY_BYTES_TOTAL) / size;
  struct test_blocks blocks = test_list(most);
  while ((blocks.at[blocks.count] = quarry_alloc(heap, size))) require(++blocks.count <= most);
  return blocks;
}

struct test_blocks test_fill_with(quarry_t *heap, size_t size, unsigned flags) {
  const struct quarry_request request = {.size = size, .flags = flags};
  const size_t most = quarry_stat(heap, QUARRY_BYTES_TOTAL) / size;
  struct test_blocks blocks = test_list(most);
  while ((blocks.at[blocks.count] = quarry_alloc_with(heap, &request)))
    require(++blocks.count <= most);
  return blocks;
}

void test_free_all(quarry_t *heap, struct test_blocks blocks) {
  for (size_t i = 0; i < blocks.count; i++) quarry_free(heap, blocks.at[i]);
}

void test_free_scattered(quarry_t *heap, struct test_blocks blocks, unsigned cpus, uint64_t seed) {
  struct rng rng = rng_seed(seed, 1);
  test_shuffle(blocks, seed);
  for (size_t i = 0; i < blocks.count; i++) free_on(heap, rng_below(&rng, cpus), blocks.at[i]);
}

size_t test_capacity(quarry_t *heap, size_t size) {
  const struct test_blocks blocks = test_fill(heap, size);
  test_free_all(heap, blocks);
  munmap(mappings[mapping_count - 1].start, mappings[mapping_count - 1].length);
  mapping_count--;
  return blocks.count;
}

void test_audit(quarry_t *heap) {
  const enum quarry_status status = quarry_check(heap);
  if (status != QUARRY_OK) test_fail("quarry_check: %s", quarry_status_name(status));
  const uint64_t total = quarry_stat(heap, QUARRY_BYTES_TOTAL);
  const uint64_t live = quarry_stat(heap, QUARRY_BYTES_LIVE);
  const uint64_t unused = quarry_stat(heap, QUARRY_BYTES_FREE);
  const uint64_t overhead = quarry_stat(heap, QUARRY_BYTES_OVERHEAD);
  require(live <= total && unused <= total && overhead <= total);
  require(live + unused + overhead == total);
  const uint64_t pool = quarry_stat(heap, QUARRY_POOL_FREE);
  require(pool <= unused && quarry_stat(heap, QUARRY_POOL_LEAST_FREE) <= pool);
}

void test_audit_cache(quarry_cache_t *cache, size_t live_objects) {
  const uint64_t total = quarry_cache_stat(cache, QUARRY_BYTES_TOTAL);
  const uint64_t live = quarry_cache_stat(cache, QUARRY_BYTES_LIVE);
  const uint64_t unused = quarry_cache_stat(cache, QUARRY_BYTES_FREE);
  const uint64_t overhead = quarry_cache_stat(cache, QUARRY_BYTES_OVERHEAD);
  require(live <= total && unused <= total && overhead <= total);
  require(live + unused + overhead == total);
  require(quarry_cache_stat(cache, QUARRY_BLOCKS_LIVE) == live_objects);
}

void test_audit_empty(quarry_t *heap) {
  test_audit(heap);
  require(quarry_stat(heap, QUARRY_BLOCKS_LIVE) == 0);
  require(quarry_stat(heap, QUARRY_BYTES_LIVE) == 0);
}

struct test_stats test_stats(quarry_t *heap) {
  struct test_stats stats;
  for (unsigned metric = 0; metric < COUNT(stats.of); metric++)
    stats.of[metric] = quarry_stat(heap, metric);
  return stats;
}

void test_same_stats(quarry_t *heap, struct test_stats before) {
  const struct test_stats now = test_stats(heap);
  for (unsigned metric = 0; metric < COUNT(now.of); metric++)
    if (now.of[metric] != before.of[metric])
      test_fail("metric %u went from %ju to %ju", metric, (uintmax_t)before.of[metric],
                (uintmax_t)now.of[metric]);
}

void test_unlocked(quarry_t *heap) {
  const unsigned cpu = test_port.cpu;
  for (test_port.cpu = 0; test_port.cpu < 2; test_port.cpu++)
    require(quarry_check(heap) == QUARRY_OK);
  test_port.cpu = cpu;
}

void test_record_fault(void *context, const struct quarry_fault *fault) {
  struct test_faults *faults = context;
  faults->count++;
  faults->last = *fault;
}

static void append(void *end, const char *text) {
  require(test_port.masked == 0);
  *(char **)end = stpcpy(*(char **)end, text);
}

const char *test_report(quarry_t *heap) {
  char *text = reserve(MIB, PAGE), *end = text;
  quarry_report(heap, append, &end);
  return text;
}

size_t test_reported(const char *report, const char *label) {
  const char *at = strstr(report, label);
  if (!at) test_fail("no '%s' in:\n%s", label, report);
  return strtoul(at + strlen(label), NULL, 10);
}
