/* The documented defaults, on which kernels may rely. Limits may rise, and bookkeeping and
 * what a CPU parks may change, so nothing here depends on those. */
#include <assert.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <quarry.h>

#ifndef QUARRY_DEBUG
#define QUARRY_DEBUG 0
#endif
#define KB ((size_t)1024)
#define MB (KB * KB)
#define PAGE (4 * KB)
#define REQUEST(...) (&(struct quarry_request){__VA_ARGS__})
#define CONFIG(...) (&(struct quarry_config){__VA_ARGS__})

unsigned current_cpu, masked, port_calls;

static char *ram; /* 16 MB, aligned to 2 MB */
static quarry_t *heap;
static jmp_buf *catcher;
static char last_words[512];
static struct quarry_fault last_fault;

_Noreturn void panic(const char *message) {
  snprintf(last_words, sizeof last_words, "%s", message);
  if (catcher) longjmp(*catcher, 1);
  fprintf(stderr, "panic: %s\n", message);
  abort();
}

static void start(size_t size, const struct quarry_config *config) {
  memset(ram, 0xa5, size);
  current_cpu = masked = port_calls = 0;
  assert(quarry_init(&heap, ram, size, config) == QUARRY_OK);
  assert(port_calls == 0);
}

static size_t size_of(const char *block) {
  struct quarry_block found;
  assert(quarry_lookup(heap, block, &found) && found.base == block);
  return found.size;
}

static bool is_all(const char *block, size_t size, char byte) {
  return block[0] == byte && memcmp(block, block + 1, size - 1) == 0;
}

static void expect_default_block(size_t size) {
  size_t class = 2, floor = 1;
  while (class < size) class *= 2;
  while (floor * 2 <= size) floor *= 2;
  size_t takes = size <= PAGE ? class : (size + PAGE - 1) / PAGE * PAGE;
  size_t most_align = floor == size ? 2 * MB : 16;
  char *block = quarry_alloc(heap, size);
  assert(block && (uintptr_t)block % (floor < most_align ? floor : most_align) == 0);
  assert(size_of(block) == (QUARRY_DEBUG ? size : takes));
  memset(block, 1, size_of(block));
  if (size % 7) quarry_free(heap, block);
}

static void sizes(void) {
  start(16 * MB, NULL);
  for (size_t size = 2 * MB; size > PAGE; size /= 2) expect_default_block(size);
  for (size_t size = 1; size <= PAGE + 1; size++) expect_default_block(size);
  for (size_t size = 5000; size < 300 * KB; size += size / 8) expect_default_block(size);
  assert(!quarry_alloc(heap, 0));
  quarry_free(heap, NULL);
}

static void requests(void) {
  start(8 * MB, NULL);
  char *low = quarry_alloc_with(heap, REQUEST(.size = 8, .below = (uintptr_t)ram + MB));
  assert(low && low + 8 <= ram + MB && (QUARRY_DEBUG || size_of(low) == PAGE));
  for (size_t align = 1; align <= MB; align *= 2) {
    char *block =
        quarry_alloc_with(heap, REQUEST(.size = 64, .align = align, .flags = QUARRY_ZERO));
    assert(block && (uintptr_t)block % align == 0 && (uintptr_t)block % 64 == 0);
    assert(is_all(block, 64, 0));
  }
  assert(!quarry_alloc_with(heap, REQUEST(.size = 8, .align = 24)));
  assert(!quarry_alloc_with(heap, REQUEST(.size = 8, .flags = 1u << 31)));
  assert(quarry_stat(heap, QUARRY_FAILED_ALLOCS) == 0);
  assert(!quarry_alloc_with(heap, REQUEST(.size = 8, .below = (uintptr_t)ram)));
  assert(!quarry_alloc(heap, 9 * MB));
  assert(quarry_stat(heap, QUARRY_FAILED_ALLOCS) == 2);
}

static void reallocs(void) {
  start(4 * MB, NULL);
  for (size_t size = 2; size <= PAGE && !QUARRY_DEBUG; size *= 2) {
    char *block = quarry_alloc(heap, size);
    assert(quarry_realloc(heap, block, REQUEST(.size = 1)) == block && size_of(block) == size);
    assert(quarry_realloc(heap, block, REQUEST(.size = size)) == block);
  }
  char *block = quarry_realloc(heap, NULL, REQUEST(.size = 100));
  assert(block);
  memset(block, 7, 100);
  assert(!quarry_realloc(heap, block, REQUEST(.size = 0)));
  assert(!quarry_realloc(heap, block, REQUEST(.size = 200, .flags = QUARRY_ZERO)));
  assert(!quarry_realloc(heap, block, REQUEST(.size = 5 * MB)));
  assert(size_of(block) >= 100 && is_all(block, 100, 7));
  block = quarry_realloc(heap, block, REQUEST(.size = 50000, .align = 64 * KB));
  assert(block && (uintptr_t)block % (64 * KB) == 0 && is_all(block, 100, 7));
}

static void smallest_heap(void) {
  static const size_t cpus[] = {1, 2, 3, 8, 64, 256}, tags[] = {0, 1, 4, 64, 5000};
  for (size_t c = 0; c < sizeof cpus / sizeof *cpus; c++)
    for (size_t t = 0; t < sizeof tags / sizeof *tags; t++)
      for (size_t offset = 0; offset < 32 * KB; offset += offset ? 1023 : 1) {
        size_t size = 16 * KB + cpus[c] * 4 * KB + 2 * tags[t];
        struct quarry_config config = {.cpus = cpus[c], .page_tag_size = tags[t]};
        assert(quarry_init(&heap, ram + offset, size, &config) == QUARRY_OK);
        current_cpu = cpus[c] - 1;
        char *block = quarry_alloc(heap, QUARRY_DEBUG ? 1 : PAGE);
        assert(block >= ram + offset && block + size_of(block) <= ram + offset + size);
      }
}

static void regions(void) {
  memset(ram, 0xa5, 16 * MB);
  assert(quarry_init(NULL, ram, MB, NULL) == QUARRY_INVALID);
  assert(quarry_init(&heap, ram, PAGE, NULL) == QUARRY_TOO_SMALL);
  assert(is_all(ram, MB, (char)0xa5));
  start(MB, NULL);
  assert(quarry_add_region(heap, ram + MB - 1, MB) == QUARRY_OVERLAP);
  assert(quarry_add_region(heap, ram + MB, 100) == QUARRY_TOO_SMALL);
  assert(quarry_add_region(heap, ram + MB, SIZE_MAX) == QUARRY_INVALID);
  assert(is_all(ram + MB, MB, (char)0xa5));

  /* Regions that touch are not joined, and the bookkeeping of each is at its top. */
  assert(quarry_add_region(heap, ram + MB, MB) == QUARRY_OK);
  assert(!quarry_alloc(heap, MB + PAGE));
  if (!QUARRY_DEBUG)
    assert(quarry_alloc_with(heap, REQUEST(.size = PAGE, .below = (uintptr_t)ram + PAGE)) == ram);

  for (size_t i = 64; i-- > 2;)
    assert(quarry_add_region(heap, ram + 2 * MB + i * 128 * KB + i, 64 * KB) == QUARRY_OK);
  assert(quarry_stat(heap, QUARRY_BYTES_TOTAL) == 2 * MB + 64 * KB * 62);
}

static void cpu_numbers(void) {
  start(4 * MB, CONFIG(.cpus = 2));
#ifdef FENCED
  jmp_buf here;
  catcher = &here;
  current_cpu = 2;
  if (!setjmp(here)) {
    quarry_alloc(heap, 8);
    assert(!"a number that is not below cpus panics");
  }
  catcher = NULL;
  start(MB, NULL);
#else
  static const unsigned numbers[] = {0, 1, 2, 3, 255, 1000, ~0u};
  void *block = NULL;
  for (size_t i = 0; i < 1000; i++) {
    current_cpu = numbers[i % 7];
    quarry_free(heap, block);
    block = quarry_alloc(heap, 1 + i * 9);
    assert(block);
  }
  assert(quarry_stat(heap, QUARRY_BLOCKS_LIVE) == 1);
#endif
}

static void on_fault(void *context, const struct quarry_fault *fault) {
  assert(context == &heap && quarry_check(heap) == QUARRY_OK);
  last_fault = *fault;
}

static void expect_fault(char *address, enum quarry_status why) {
  last_fault.why = QUARRY_OK;
  quarry_free(heap, address);
  assert(last_fault.why == why && last_fault.address == address);
  last_fault.why = QUARRY_OK;
  assert(!quarry_realloc(heap, address, REQUEST(.size = 8)) && last_fault.why == why);
}

static void faults(void) {
  start(4 * MB, CONFIG(.cpus = 2, .context = &heap, .on_fault = on_fault));
  for (size_t size = 8; size < MB; size *= 8) {
    char *block = quarry_alloc(heap, size);
    expect_fault(block + size - 1, QUARRY_INTERIOR);
    assert(last_fault.block.base == block);
    current_cpu ^= 1;
    quarry_free(heap, block);
    expect_fault(block, QUARRY_NOT_LIVE);
  }
  expect_fault(ram + 4 * MB, QUARRY_FOREIGN);

  start(MB, NULL);
  jmp_buf here;
  catcher = &here;
  if (!setjmp(here)) quarry_free(heap, ram + 4 * MB);
  catcher = NULL;
  assert(strstr(last_words, "FOREIGN"));
}

static unsigned attempts;

static bool reclaim(void *context, const struct quarry_request *request, unsigned attempt) {
  assert(context == &heap && request->size == 3 * MB && attempt == attempts++ && !masked);
  if (attempt == 2) assert(quarry_add_region(heap, ram + 8 * MB, 8 * MB) == QUARRY_OK);
  return true;
}

static void reclaiming(void) {
  start(MB, CONFIG(.context = &heap, .reclaim = reclaim));
  assert(!quarry_alloc(heap, 3 * MB) && attempts == 0);
  assert(quarry_alloc_with(heap, REQUEST(.size = 3 * MB, .flags = QUARRY_RECLAIM)));
  assert(attempts == 3);
}

/* Takes every block of a size on this CPU, and frees them on the other. */
static size_t count_blocks(size_t size) {
  size_t count = 0;
  void **last = NULL;
  for (void **block; (block = quarry_alloc(heap, size)); last = block, count++) *block = last;
  current_cpu ^= 1;
  for (void **next; last; last = next) {
    next = *last;
    quarry_free(heap, last);
  }
  current_cpu ^= 1;
  return count;
}

static void parked_memory_comes_back(void) {
  start(MB, CONFIG(.cpus = 2));
  size_t pages = count_blocks(PAGE);
  assert(pages && count_blocks(64) && count_blocks(9000) && count_blocks(PAGE) == pages);
  quarry_trim(heap);
  assert(quarry_trim(heap) == 0);
}

static void page_tags(void) {
  start(MB, NULL);
  assert(!quarry_page_tag(heap, quarry_alloc(heap, PAGE)));
  start(MB, CONFIG(.page_tag_size = 4));
  char *page = quarry_alloc(heap, PAGE);
  uint32_t *tag = quarry_page_tag(heap, page);
  assert(tag && (uintptr_t)tag % 4 == 0 && *tag == 0 && tag == quarry_page_tag(heap, page + 4095));
  *tag = 77;
  quarry_free(heap, page);
  quarry_trim(heap);
  assert(quarry_page_tag(heap, page) == tag && *tag == 77 && !quarry_page_tag(heap, ram + MB));
}

struct census {
  const char *last;
  size_t blocks, bytes;
};

static bool visit(void *context, const struct quarry_block *block) {
  struct census *census = context;
  assert((char *)block->base > census->last || !census->blocks);
  *census = (struct census){block->base, census->blocks + 1, census->bytes + block->size};
  return census->blocks < 20;
}

static void add_length(void *length, const char *text) { *(size_t *)length += strlen(text); }

static void questions(void) {
  start(4 * MB, NULL);
  masked = 1;
  for (size_t i = 1; i <= 10; i++) assert(quarry_alloc(heap, i * i * i * 10) && masked);
  masked = 0;
  struct census all = {0}, some = {0};
  quarry_walk(heap, visit, &all);
  assert(all.blocks == 10 && quarry_stat(heap, QUARRY_BLOCKS_LIVE) == 10);
  assert(quarry_stat(heap, QUARRY_BYTES_LIVE) == all.bytes);
  assert(quarry_stat(heap, QUARRY_BYTES_FREE) + quarry_stat(heap, QUARRY_BYTES_OVERHEAD) ==
         4 * MB - all.bytes);
  for (size_t i = 0; i < 20; i++) quarry_alloc(heap, 8);
  quarry_walk(heap, visit, &some);
  assert(some.blocks == 20);

  struct quarry_block found;
  char *block = quarry_alloc(heap, 20000);
  assert(quarry_lookup(heap, block + 19999, &found) && found.base == block);
  quarry_free(heap, block);
  assert(!quarry_lookup(heap, block, &found));

  size_t length = 0;
  quarry_report(heap, add_length, &length);
  assert(length && quarry_stat(heap, (enum quarry_metric)1000) == 0);
  quarry_fail_nth(heap, 2);
  for (int n = 1; n <= 3; n++) assert((quarry_alloc(heap, 8) == NULL) == (QUARRY_DEBUG && n == 2));
}

static void names(void) {
  static const char *const known[] = {"OK",       "INVALID",  "TOO_SMALL",       "OVERLAP",
                                      "TOO_MANY", "FOREIGN",  "INTERIOR",        "NOT_LIVE",
                                      "CORRUPT",  "OVERFLOW", "WRITE_AFTER_FREE"};
  for (size_t i = 0; i < sizeof known / sizeof *known; i++)
    assert(strcmp(quarry_status_name((enum quarry_status)i), known[i]) == 0);
  assert(strcmp(quarry_status_name((enum quarry_status)1000), "UNKNOWN") == 0);
}

int main(void) {
  static void (*const parts[])(void) = {sizes,     requests,    reallocs, smallest_heap,
                                        regions,   cpu_numbers, faults,   reclaiming,
                                        page_tags, questions,   names,    parked_memory_comes_back};
  ram = aligned_alloc(2 * MB, 16 * MB);
  assert(ram);
  for (size_t i = 0; i < sizeof parts / sizeof *parts; i++) {
    parts[i]();
    assert(!masked && quarry_check(heap) == QUARRY_OK);
  }
  puts("ok");
}
