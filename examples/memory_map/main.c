/* A PC's whole memory map, on both sides of the PCI hole, and a buffer for an ISA device.
 * With mainargs=N, the map is first cut into N entries, as UEFI firmware hands it over. */
#include "kernel.h"
#include "quarry.h"

#define MiB ((uintptr_t)1 << 20)
#define HOLES (sizeof holes / sizeof *holes)

struct range {
  uintptr_t start, end;
};

/* RAM that the firmware calls usable but the boot loader has filled, lowest first. A real kernel
 * learns these from its loader. */
static const struct range holes[] = {
    {32 * MiB, 37 * MiB + 1234}, /* an initrd */
    {48 * MiB, 51 * MiB},        /* a framebuffer */
};

static quarry_t *kheap;
static size_t left_out;

/* The first range that is large enough starts the heap. */
static void add_range(uintptr_t start, uintptr_t end) {
  if (start >= end) return;
  struct quarry_config config = {.cpus = (unsigned)cpu_count(), .fine_classes = true};
  enum quarry_status status = kheap ? quarry_add_region(kheap, (void *)start, end - start)
                                    : quarry_init(&kheap, (void *)start, end - start, &config);
  if (status == QUARRY_TOO_SMALL || status == QUARRY_TOO_MANY)
    left_out += end - start;
  else if (status != QUARRY_OK)
    kernel_panic(quarry_status_name(status));
}

static void add_around_holes(uintptr_t start, uintptr_t end) {
  for (const struct range *hole = holes; hole < holes + HOLES; hole++) {
    if (hole->end <= start || hole->start >= end) continue;
    add_range(start, hole->start);
    start = hole->end;
  }
  add_range(start, end);
}

/* The usable entries, lowest first. Those that touch become one range. The highest goes first, so
 * that the heap's own tables stay out of the memory that DMA needs. */
static void add_memory_map(const struct range *map, size_t count) {
  while (count > 0) {
    const uintptr_t end = map[--count].end;
    while (count > 0 && map[count - 1].end == map[count].start) count--;
    add_around_holes(map[count].start, end);
  }
}

/* An ISA transfer must lie below 16 MiB, and must not cross a multiple of 64 KB. */
static void *isa_dma_buffer(size_t size) {
  struct quarry_request request = {
      .size = size, .align = 64 << 10, .below = 16 * MiB, .flags = QUARRY_ZERO};
  return quarry_alloc_with(kheap, &request);
}

/* The rest shows that all this worked. */

enum { PAGE = 4096, MOST_ENTRIES = 512 };

static struct range map[MOST_ENTRIES];
static size_t entries, usable, taken, taken_above_4g;

/* Cuts entries of a page to 8 MiB off the top of the largest one. Most have a reserved page below
 * them, so only every tenth touches its neighbour. */
static void read_map(size_t wanted) {
  const Area *areas;
  entries = am_memory_map(&areas);
  size_t large = 0;
  for (size_t i = 0; i < entries; i++) {
    map[i] = (struct range){(uintptr_t)areas[i].start, (uintptr_t)areas[i].end};
    if (areas[i].start == heap.start) large = i;
  }
  for (; entries < wanted; entries++) {
    assert(entries < MOST_ENTRIES && map[large].end > 64 * MiB);
    memmove(&map[large + 1], &map[large], (entries - large) * sizeof *map);
    map[large + 1].start = map[large].end - ((uintptr_t)PAGE << entries % 12);
    map[large].end = map[large + 1].start - (entries % 10 ? PAGE : 0);
  }
  for (size_t i = 0; i < entries; i++) usable += map[i].end - map[i].start;
  for (size_t i = 0; i < HOLES; i++) usable -= holes[i].end - holes[i].start;
}

static void check_block(uintptr_t start, uintptr_t end) {
  for (const struct range *hole = holes; hole < holes + HOLES; hole++)
    assert(end <= hole->start || start >= hole->end);
  for (size_t i = 0; i < entries && start < end; i++)
    if (start >= map[i].start && start < map[i].end) start = map[i].end;
  assert(start >= end);
}

static void take(size_t size, size_t until) {
  for (char *block; taken < until && (block = quarry_alloc(kheap, size)); taken += size) {
    check_block((uintptr_t)block, (uintptr_t)block + size);
    if (taken % (64 * MiB) < size) block[size - 1] = 1; /* a sample: each costs QEMU real memory */
    if ((uintptr_t)block >= 4096 * MiB) taken_above_4g += size;
  }
}

static void fill_holes(void) {
  for (const struct range *hole = holes; hole < holes + HOLES; hole++)
    for (uintptr_t at = hole->start; at < hole->end; at++) *(char *)at = 'H';
}

static void check_holes(void) {
  for (const struct range *hole = holes; hole < holes + HOLES; hole++)
    for (uintptr_t at = hole->start; at < hole->end; at++) assert(*(char *)at == 'H');
}

int main(const char *args) {
  read_map(atoi(args));
  fill_holes();
  add_memory_map(map, entries);
  assert(kheap && quarry_stat(kheap, QUARRY_BYTES_TOTAL) + left_out == usable);

  take(MiB, usable / 10 * 9);
  char *buffer = isa_dma_buffer(48 << 10);
  assert(buffer && (uintptr_t)buffer + (48 << 10) <= 16 * MiB);
  assert((uintptr_t)buffer % (64 << 10) == 0);

  for (size_t size = 16 * MiB; size >= PAGE; size /= 4) take(size, SIZE_MAX);
  check_holes();
  assert(quarry_check(kheap) == QUARRY_OK);
  printf("%zu entries: %zu MiB allocated, %zu MiB above 4 GiB, %zu MiB left out; DMA at %p\n",
         entries, taken / MiB, taken_above_4g / MiB, left_out / MiB, (void *)buffer);
  return 0;
}
