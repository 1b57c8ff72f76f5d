/* Memory and heaps for tests. All of it lasts until test_release, which runs after each test. */
#ifndef TEST_HEAP_H
#define TEST_HEAP_H

#include "port.h"
#include "quarry.h"
#include "sizes.h"

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define PAGE (4 * KIB)
#define SLAB (32 * KIB)
#define COUNT(array) (sizeof(array) / sizeof *(array))

#define REQUEST(...) (&(struct quarry_request){__VA_ARGS__})
#define CONFIG(...) (&(struct quarry_config){__VA_ARGS__})
#define FINE(...) CONFIG(.fine_classes = true, __VA_ARGS__)
#define CACHE(...) (&(struct quarry_cache_config){__VA_ARGS__})

/* Zeroes that cost nothing until touched, aligned to 16 MiB, between pages that trap. */
char *test_reserve(size_t size);

/* The same, full of garbage. */
char *test_memory(size_t size);

/* Fills with garbage that depends only on the offset, and lifts ASan's poison. */
void test_garbage(void *base, size_t size);
bool test_is_garbage(const void *base, size_t size);

/* A heap in test_memory. */
quarry_t *test_heap(size_t size, unsigned cpus);
quarry_t *test_heap_with(size_t size, const struct quarry_config *config);

/* A heap in the caller's memory. */
quarry_t *test_heap_at(void *base, size_t size, const struct quarry_config *config);

void test_release(void);

quarry_cache_t *test_cache(quarry_t *heap, const struct quarry_cache_config *config);

/* Calls made as a given CPU, which the thread then remains. */
void *alloc_on(quarry_t *heap, unsigned cpu, size_t size);
void free_on(quarry_t *heap, unsigned cpu, void *block);

/* The size that quarry_lookup gives for what must be the start of a live block. */
size_t test_size_of(quarry_t *heap, const void *block);

bool test_all_bytes(const void *base, size_t size, unsigned char value);

struct test_blocks {
  char **at;
  size_t count;
};

/* An empty list, with room for so many. */
struct test_blocks test_list(size_t room);

void test_shuffle(struct test_blocks blocks, uint64_t seed);

/* Allocates on the current CPU, and requires success. */
struct test_blocks test_take(quarry_t *heap, size_t size, size_t count);

/* Allocates on the current CPU until NULL, or until it has `most`. */
struct test_blocks test_take_objects(quarry_cache_t *cache, size_t most);

/* Allocates on the current CPU until NULL. */
struct test_blocks test_fill(quarry_t *heap, size_t size);

/* The same with some flags. */
struct test_blocks test_fill_with(quarry_t *heap, size_t size, unsigned flags);

/* Frees on the current CPU, skipping entries that are NULL. */
void test_free_all(quarry_t *heap, struct test_blocks blocks);

/* The same in an order, and on CPUs below `cpus`, drawn from a seed. */
void test_free_scattered(quarry_t *heap, struct test_blocks blocks, unsigned cpus, uint64_t seed);

/* How many blocks of a size can be had. They are freed again. */
size_t test_capacity(quarry_t *heap, size_t size);

/* Requires that quarry_check passes and that the statistics add up. */
void test_audit(quarry_t *heap);

/* Requires that a cache's statistics add up, and count so many objects. */
void test_audit_cache(quarry_cache_t *cache, size_t live_objects);

/* Audits, and requires that no block is live. */
void test_audit_empty(quarry_t *heap);

struct test_stats {
  uint64_t of[QUARRY_FAILED_ALLOCS + 1];
};
struct test_stats test_stats(quarry_t *heap);
void test_same_stats(quarry_t *heap, struct test_stats before);

/* Requires that no lock is held, by taking them all as each of the first two CPUs. */
void test_unlocked(quarry_t *heap);

/* An on_fault whose context is a struct test_faults. */
struct test_faults {
  unsigned count;
  struct quarry_fault last;
};
void test_record_fault(void *context, const struct quarry_fault *fault);

/* The text of quarry_report. */
const char *test_report(quarry_t *heap);

/* The number that follows a label in a report. */
size_t test_reported(const char *report, const char *label);

#endif
