/* A PC's whole memory map, on both sides of the PCI hole, and a buffer for an ISA device. */
#include <klib.h>

#include "quarry.h"

#define MiB ((uintptr_t)1 << 20)
#define HOLES (sizeof holes / sizeof *holes)

/* RAM that the firmware calls usable but the boot loader has filled, lowest first. A real kernel
 * learns these from its loader. */
static const struct hole {
  uintptr_t start, end;
} holes[] = {
    {32 * MiB, 37 * MiB + 1234}, /* an initrd */
    {48 * MiB, 51 * MiB},        /* a framebuffer */
};

static quarry_t *kheap;

/* The first range that is large enough starts the heap; scraps are passed over. */
static void add_range(uintptr_t start, uintptr_t end) {
  if (start >= end) return;
  struct quarry_config config = {.cpus = (unsigned)cpu_count()};
  enum quarry_status status = kheap ? quarry_add_region(kheap, (void *)start, end - start)
                                    : quarry_init(&kheap, (void *)start, end - start, &config);
  assert(status == QUARRY_OK || status == QUARRY_TOO_SMALL);
}

static void add_around_holes(uintptr_t start, uintptr_t end) {
  for (const struct hole *hole = holes; hole < holes + HOLES; hole++) {
    if (hole->end <= start || hole->start >= end) continue;
    add_range(start, hole->start);
    start = hole->end;
  }
  add_range(start, end);
}

/* Highest first, so that the heap's own tables stay out of the memory that DMA needs. */
static void add_memory_map(void) {
  const Area *map;
  for (int i = am_memory_map(&map); i-- > 0;)
    add_around_holes((uintptr_t)map[i].start, (uintptr_t)map[i].end);
}

/* An ISA transfer must lie below 16 MiB, and must not cross a multiple of 64 KB. */
static void *isa_dma_buffer(size_t size) {
  struct quarry_request request = {
      .size = size, .align = 64 << 10, .below = 16 * MiB, .flags = QUARRY_ZERO};
  return quarry_alloc_with(kheap, &request);
}

/* The rest shows that all this worked. */

static uintptr_t taken, taken_above_4g, taken_from[64];

static void take(size_t size, uintptr_t until) {
  const Area *map;
  int count = am_memory_map(&map);
  for (char *block; taken < until && (block = quarry_alloc(kheap, size));) {
    uintptr_t start = (uintptr_t)block;
    int i = 0;
    while (i < count && (block < (char *)map[i].start || block + size > (char *)map[i].end)) i++;
    assert(i < count);
    for (const struct hole *hole = holes; hole < holes + HOLES; hole++)
      assert(start + size <= hole->start || start >= hole->end);
    block[size - 1] = 1;
    taken += size;
    taken_from[i] += size;
    if (start >= 4096 * MiB) taken_above_4g += size;
  }
}

static void check_every_range_is_used(void) {
  const Area *map;
  for (size_t size = 16 * MiB; size >= 4096; size /= 4) take(size, UINTPTR_MAX);
  for (int i = am_memory_map(&map); i-- > 0;)
    assert(taken_from[i] > 0 || (char *)map[i].end - (char *)map[i].start < 64 << 10);
}

static void fill_holes(void) {
  for (const struct hole *hole = holes; hole < holes + HOLES; hole++)
    for (uintptr_t at = hole->start; at < hole->end; at++) *(char *)at = 'H';
}

static void check_holes(void) {
  for (const struct hole *hole = holes; hole < holes + HOLES; hole++)
    for (uintptr_t at = hole->start; at < hole->end; at++) assert(*(char *)at == 'H');
}

int main(const char *args) {
  (void)args;
  fill_holes();
  add_memory_map();
  assert(kheap);

  take(MiB, quarry_stat(kheap, QUARRY_BYTES_FREE) - 32 * MiB);
  char *buffer = isa_dma_buffer(48 << 10);
  assert(buffer && (uintptr_t)buffer % (64 << 10) == 0);
  assert((uintptr_t)buffer + (48 << 10) <= 16 * MiB);

  check_every_range_is_used();
  check_holes();
  assert(quarry_check(kheap) == QUARRY_OK);
  printf("%zu MiB allocated, %zu MiB above 4 GiB; DMA buffer at %p\n", taken / MiB,
         taken_above_4g / MiB, (void *)buffer);
  return 0;
}
