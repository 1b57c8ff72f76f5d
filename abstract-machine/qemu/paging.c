/* Both machines map every address to itself, with the same three levels of 512 entries. Paging is
 * there to catch faults: it leaves out page 0, and the pages below the stacks. */
#include "qemu.h"

enum { ENTRIES = 512, LARGE_PAGE = AM_PAGE * ENTRIES, GIGABYTES = 8 };

typedef uint64_t table[ENTRIES];

static bool is_guard(uintptr_t page) {
  uintptr_t offset = page - (uintptr_t)am_stacks;
  if (offset >= AM_MAX_CPUS * AM_STACK_SHARE) return page == 0;
  return offset % AM_STACK_SHARE == 0 || offset % AM_STACK_SHARE == AM_BOOT_STACK_TOP;
}

void am_map_memory(uint64_t *root, uint64_t (*entry)(uintptr_t address, bool table, bool large)) {
  static _Alignas(AM_PAGE) table large[GIGABYTES], small[2];
  const uintptr_t split[] = {0, ROUNDDOWN(am_stacks, LARGE_PAGE)};
  for (uintptr_t i = 0; i < GIGABYTES * ENTRIES; i++)
    large[i / ENTRIES][i % ENTRIES] = entry(i * LARGE_PAGE, false, true);
  for (size_t t = 0; t < LENGTH(split); t++) {
    for (uintptr_t i = 0, page = split[t]; i < ENTRIES; i++, page += AM_PAGE)
      small[t][i] = is_guard(page) ? 0 : entry(page, false, false);
    uintptr_t index = split[t] / LARGE_PAGE;
    large[index / ENTRIES][index % ENTRIES] = entry((uintptr_t)small[t], true, false);
  }
  for (int i = 0; i < GIGABYTES; i++) root[i] = entry((uintptr_t)large[i], true, false);
  am_reserve_memory(0, AM_PAGE);
  am_reserve_memory((uintptr_t)GIGABYTES << 30, UINTPTR_MAX - AM_PAGE);
}
