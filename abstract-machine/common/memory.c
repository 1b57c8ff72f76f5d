/* The memory map: whole pages, in disjoint ranges, lowest first. */
#include "machine.h"

enum { MAX_RANGES = 32 };

Area heap;
static Area map[MAX_RANGES];
static int count;

static size_t size_of(Area area) { return (uintptr_t)area.end - (uintptr_t)area.start; }

void am_add_memory(uintptr_t start, uintptr_t end) {
  Area range = RANGE(ROUNDUP(start, AM_PAGE), ROUNDDOWN(end, AM_PAGE));
  if (range.start >= range.end) return;
  panic_on(count == MAX_RANGES, "the memory map has too many ranges");
  int at = count++;
  for (; at > 0 && map[at - 1].start > range.start; at--) map[at] = map[at - 1];
  map[at] = range;
  if (size_of(range) > size_of(heap)) heap = range;
}

void am_reserve_memory(uintptr_t start, uintptr_t end) {
  Area before[MAX_RANGES];
  int ranges = count;
  memcpy(before, map, sizeof map);
  count = 0;
  heap = RANGE(NULL, NULL);
  for (int i = 0; i < ranges; i++) {
    uintptr_t low = (uintptr_t)before[i].start, high = (uintptr_t)before[i].end;
    am_add_memory(low, high < start ? high : start);
    am_add_memory(low > end ? low : end, high);
  }
}

int am_memory_map(const Area **ranges) {
  *ranges = map;
  return count;
}
