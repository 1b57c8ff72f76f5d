/* Makes heaps for cores.py, and prints what the C calls say of them:
 *
 *   heap NAME                  then, for that heap:
 *   probe ADDRESS KEY=VALUE... what quarry_lookup, a bad free and the extents say of an address
 *   expect ADDRESS PATTERN     what this program knows of an address from its own deeds
 *   report TEXT                a line of quarry_report
 *
 * It ends with a bad free, and so a panic. With an argument, it first makes requests that gdb can
 * stop in. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "inspect.h"
#include "quarry_port.h"
#include "random.h"

#ifndef QUARRY_DEBUG
#define QUARRY_DEBUG 0
#endif

enum { KB = 1024, MB = KB * KB, PAGE = 4 * KB, CPUS = 3, CACHES = 4, SLOTS = 300, STEPS = 1500 };
enum damage {
  PAST_THE_END,
  TO_THE_LABEL,
  TO_A_FREED_BLOCK,
  TO_A_FREED_OBJECT,
  TO_FREED_PAGES,
  DAMAGES
};

unsigned replay_cpu;
quarry_t *kheap, *pieces, *small, *limited[3],
    *damaged[DAMAGES]; /* xv6's name for the first, which gdb finds */
void *large_block, *small_block;

static _Alignas(2 * MB) char memory[12 * MB];
static size_t memory_used;
static struct rng rng = {1};
static struct quarry_fault last_fault;
static bool faults_are_fatal;

static void require(bool ok) {
  if (!ok) quarry_port_panic("the scene cannot be set");
}

static void *carve(size_t size, size_t align) {
  size_t start = (memory_used + align - 1) / align * align;
  if (start + size > sizeof memory) return NULL;
  memory_used = start + size;
  return memory + start;
}

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  (void)context;
  (void)request;
  return carve(size, align);
}

static void put_pages(void *context, void *base, size_t size) {
  (void)context;
  memset(base, 0xee, size);
}

static void print_line(void *context, const char *text) {
  (void)context;
  printf("report %s", text);
}

static void on_fault(void *context, const struct quarry_fault *fault) {
  (void)context;
  last_fault = *fault;
  if (!faults_are_fatal) return;
  /* Only now, since the bad free has added to the counts of locks. */
  quarry_report(pieces, print_line, NULL);
  fflush(stdout);
  quarry_port_panic(quarry_status_name(fault->why));
}

static quarry_t *make_heap(size_t size, struct quarry_config config) {
  quarry_t *heap;
  config.cpus = CPUS;
  config.on_fault = on_fault;
  require(quarry_init(&heap, carve(size, PAGE), size, &config) == QUARRY_OK);
  return heap;
}

static void construct(void *context, void *object) {
  (void)context;
  memset(object, 7, 8);
}

/* ---- What the C calls say ---- */

static void print_extent(void *address, const struct qr_extent *extent) {
  static const char *const kinds[] = {"free", "slab", "large", "cached", "bookkeeping"};
  if ((uintptr_t)address - extent->base >= extent->size) return;
  printf(" extent=%s extent_base=%#" PRIxPTR " extent_size=%zu class_size=%zu cpu=%u",
         kinds[extent->kind], extent->base, extent->size, extent->block_size, extent->cpu);
}

static void print_probe(quarry_t *heap, char *address) {
  struct quarry_fault found = {0};
  if (!quarry_lookup(heap, address, &found.block)) {
    quarry_free(heap, address);
    found = last_fault;
  }
  const struct quarry_block *block = &found.block;
  printf("probe %p status=%s base=%#" PRIxPTR " size=%zu", (void *)address,
         quarry_status_name(found.why), (uintptr_t)block->base, block->size);
  printf(" allocated=%#" PRIxPTR " allocated_cpu=%u freed=%#" PRIxPTR " freed_cpu=%u",
         (uintptr_t)block->allocated.caller, block->allocated.cpu, (uintptr_t)block->freed.caller,
         block->freed.cpu);
  qr_inspect_extents(heap, print_extent, address);
  printf("\n");
}

/* An address is probed only when its heap's scene is complete. */
static char *probes[200];
static size_t probe_count;

static void probe(void *address) {
  require(probe_count < sizeof probes / sizeof *probes);
  probes[probe_count++] = address;
}

static void print_probes(quarry_t *heap) {
  while (probe_count) print_probe(heap, probes[--probe_count]);
}

static void end_scene(quarry_t *heap) {
  print_probes(heap);
  quarry_report(heap, print_line, NULL);
}

static void expect(const void *address, const char *pattern) {
  printf("expect %p %s\n", address, pattern);
}

/* ---- The scenes ---- */

/* Most blocks of long slabs go, so that the slabs give up pages. */
static void make_holes(quarry_t *heap) {
  enum { COUNT = 400, SIZE = 1200 };
  static char *blocks[COUNT];
  for (int i = 0; i < COUNT; i++) require((blocks[i] = quarry_alloc(heap, SIZE)));
  for (int i = 0; i < COUNT; i++)
    if (i % 23) quarry_free(heap, blocks[i]);
  quarry_trim(heap);
  for (int i = COUNT - 40; i < COUNT - 10; i++) probe(blocks[i]);
}

static size_t random_size(void) {
  static const uint32_t limits[] = {16, 128, 128, 1024, 4096, 4096, 24 * KB, 48 * KB};
  return rng_between(&rng, 1, limits[rng_below(&rng, sizeof limits / sizeof *limits)]);
}

/* Random traffic, and then probes of its blocks, live and freed, and of any other addresses. */
static void churn(quarry_t *heap, size_t first_byte) {
  static const struct quarry_cache_config configs[CACHES] = {
      {.name = "inode", .size = 200, .construct = construct},
      {.name = "two\nlines", .size = 1, .align = 1},
      {.name = "st\xc3\xa4pel", .size = 9000, .align = 64},
      {.size = 24}};
  static const char *const patterns[CACHES] = {"cache: inode,", "cache: two\\?lines,",
                                               "cache: st\xc3\xa4pel,", "cache: \\(unnamed\\),"};
  quarry_cache_t *caches[CACHES];
  char *blocks[SLOTS] = {0};
  bool is_live[SLOTS] = {0};
  for (int i = 0; i < CACHES; i++) require(!quarry_cache_create(heap, &caches[i], &configs[i]));
  for (int step = 0; step < STEPS; step++) {
    unsigned i = rng_below(&rng, SLOTS);
    replay_cpu = rng_below(&rng, CPUS);
    if (is_live[i])
      quarry_free(heap, blocks[i]);
    else if (i < 10 * CACHES)
      require((blocks[i] = quarry_cache_alloc(caches[i % CACHES])));
    else
      require((blocks[i] = quarry_alloc(heap, random_size())));
    is_live[i] = !is_live[i];
  }
  for (int i = 0; i < 3 * CACHES; i++)
    if (is_live[i]) expect(blocks[i], patterns[i % CACHES]);
  for (int i = 0; i < SLOTS; i += 7)
    if (blocks[i]) probe(blocks[i] + (i % 2 ? rng_below(&rng, 40) : 0));
  for (int i = 0; i < 20; i++) probe(memory + rng_between(&rng, first_byte, memory_used + PAGE));
  probe(heap);
  probe(caches[0]);
}

/* Blocks whose first and last pages lie far apart, and blocks that have changed their length. */
static void reshape(quarry_t *heap) {
  char *block = quarry_alloc(heap, 600 * KB);
  require(block);
  char *second = quarry_split(heap, block, 100 * KB);
  require(second && quarry_realloc(heap, second, &(struct quarry_request){.size = 400 * KB}));
  for (size_t offset = 1; offset < 600 * KB; offset += 90 * KB) probe(block + offset);
}

static void make_regions(void) {
  kheap = make_heap(MB, (struct quarry_config){.fine_classes = true, .page_tag_size = 8});
  char *odd = (char *)carve(300 * KB, PAGE) + 100;
  require(!quarry_add_region(kheap, odd, 290 * KB));
  require(!quarry_add_region(kheap, carve(3 * MB, PAGE), 3 * MB));
  printf("heap kheap\n");
  expect(odd, "in the unused bytes before");
  large_block = quarry_alloc(kheap, 100 * KB);
  small_block = quarry_alloc(kheap, 100);
  expect(large_block, "start of the block of 102400 bytes.*state: live.*class: none");
  if (QUARRY_DEBUG) expect(small_block, "allocated by 0x\\w+ on CPU 0, in make_regions at .*heaps");
  churn(kheap, 0);
  end_scene(kheap);
}

static void make_pieces(void) {
  size_t first_byte = memory_used;
  pieces = make_heap(
      64 * KB,
      (struct quarry_config){.get_pages = get_pages, .put_pages = put_pages, .granule = 128 * KB});
  printf("heap pieces\n");
  quarry_free(pieces, quarry_alloc(pieces, 300 * KB));
  require(quarry_release(pieces, SIZE_MAX));
  churn(pieces, first_byte);
  print_probes(pieces);
}

/* Here each free block is where this program put it. */
static void make_small(void) {
  small = make_heap(2 * MB, (struct quarry_config){.fine_classes = true});
  printf("heap small\n");
  replay_cpu = 1;
  char *blocks[4];
  for (int i = 0; i < 4; i++) require((blocks[i] = quarry_alloc(small, 48)));
  quarry_free(small, blocks[0]);
  reshape(small);
  make_holes(small);
  expect(blocks[0], "state: free, in its slab");
  quarry_free(small, blocks[1]);
  replay_cpu = 2;
  quarry_free(small, blocks[2]);
  expect(blocks[1], QUARRY_DEBUG ? "state: free, in quarantine" : "free, cached by CPU 1\\n");
  expect(blocks[2], QUARRY_DEBUG ? "freed by 0x\\w+ on CPU 2, in make_small" : "CPU 2, on its way");
  if (QUARRY_DEBUG) expect(blocks[3] - 3, "is 3 bytes before the block of 48 bytes");
  if (QUARRY_DEBUG) expect(blocks[3] + 49, "is 1 byte after the block of 48 bytes");
  end_scene(small);
}

/* Frees some pages in the middle of a block. */
static void free_part(quarry_t *heap, char *block, size_t offset, size_t size) {
  char *part = quarry_split(heap, block, offset);
  require(part && quarry_split(heap, part, size));
  quarry_free(heap, part);
  quarry_trim(heap);
}

/* Three heaps that cannot serve the whole of their longest free run. */
static void make_limited(void) {
  limited[0] = make_heap(128 * KB, (struct quarry_config){.reserve = 20 * KB});

  limited[1] = make_heap(256 * KB, (struct quarry_config){0});
  char *block = quarry_alloc(limited[1], 180 * KB);
  size_t to_odd_page = (uintptr_t)block / PAGE % 2 ? 2 * PAGE : PAGE;
  free_part(limited[1], block, to_odd_page, 128 * KB);

  limited[2] = make_heap(
      64 * KB,
      (struct quarry_config){.get_pages = get_pages, .put_pages = put_pages, .granule = 16 * KB});
  free_part(limited[2], quarry_alloc(limited[2], 200 * KB), PAGE, 160 * KB);

  for (int i = 0; i < 3; i++) {
    printf("heap limited[%d]\n", i);
    end_scene(limited[i]);
  }
}

/* One stray write to a heap, since the report names only the first. */
static void make_damaged(enum damage damage) {
  static const struct quarry_cache_config config = {.size = 40, .construct = construct};
  static const struct {
    bool is_freed;
    int offset;
    const char *pattern;
  } writes[DAMAGES] = {[PAST_THE_END] = {false, 40, "damage: OVERFLOW"},
                       [TO_THE_LABEL] = {false, -30, "no label.*state: live.*damage: CORRUPT"},
                       [TO_A_FREED_BLOCK] = {true, 9, "damage: WRITE_AFTER_FREE"},
                       [TO_A_FREED_OBJECT] = {true, 9, "damage: WRITE_AFTER_FREE"},
                       [TO_FREED_PAGES] = {true, 9, "damage: WRITE_AFTER_FREE"}};
  quarry_t *heap = damaged[damage] = make_heap(128 * KB, (struct quarry_config){0});
  quarry_cache_t *cache;
  require(!quarry_cache_create(heap, &cache, &config));
  char *block = damage == TO_A_FREED_OBJECT
                    ? quarry_cache_alloc(cache)
                    : quarry_alloc(heap, damage == TO_FREED_PAGES ? 40 * KB : 40);
  require(block);
  if (writes[damage].is_freed) quarry_free(heap, block);
  block[writes[damage].offset]++;
  printf("heap damaged[%u]\n", damage);
  expect(block, writes[damage].pattern);
  end_scene(heap);
}

/* The second request finds the write to the pages that it is given. */
static __attribute__((noinline)) void make_last_requests(void) {
  quarry_alloc(kheap, 200 * KB);
  if (!QUARRY_DEBUG) return;
  quarry_trim(damaged[TO_FREED_PAGES]);
  quarry_alloc(damaged[TO_FREED_PAGES], 40 * KB);
}

int main(int argc, char **argv) {
  (void)argv;
  make_regions();
  make_small();
  make_limited();
  for (int damage = 0; QUARRY_DEBUG && damage < DAMAGES; damage++) make_damaged(damage);
  make_pieces();
  faults_are_fatal = true;
  if (argc > 1) make_last_requests();
  quarry_free(pieces, large_block);
  return 0;
}
