#include "space.h"
#include "frames.h"

static quarry_cache_t *spaces;
static uint64_t *kernel_root;

void spaces_start(void) {
  spaces = cache_start("space", sizeof(struct space));
  kernel_root = current_root();
}

struct space *space_new(void) {
  struct space *space = quarry_cache_alloc_with(spaces, &may_reclaim);
  if (!space) return NULL;
  space->root = frame_new(QUARRY_ZERO);
  if (!space->root) {
    quarry_cache_free(spaces, space);
    return NULL;
  }
  memcpy(space->root, kernel_root, FIRST_USER_ENTRY * sizeof *kernel_root);
  return space;
}

/* The leaves are level 0. */
static size_t index_at(uintptr_t address, int level) {
  return (address >> (PAGE_BITS + INDEX_BITS * level)) % ENTRIES;
}

bool space_map(struct space *space, uintptr_t address, void *frame, unsigned bits) {
  uint64_t *table = space->root;
  for (int level = LEVELS - 1; level > 0; level--) {
    uint64_t *entry = &table[index_at(address, level)];
    if (!*entry) {
      void *next = frame_new(QUARRY_ZERO);
      if (!next) return false;
      *entry = entry_for(next, TO_TABLE);
    }
    table = frame_of(*entry);
  }
  table[index_at(address, 0)] = entry_for(frame, bits);
  return true;
}

// NOLINTNEXTLINE(misc-no-recursion): it goes only as deep as the tables
static void free_table(uint64_t *table, size_t first, int level) {
  for (size_t i = first; i < ENTRIES; i++) {
    if (!table[i]) continue;
    if (level > 0)
      free_table(frame_of(table[i]), 0, level - 1);
    else
      frame_put(frame_of(table[i]));
  }
  frame_put(table);
}

void space_free(struct space *space) {
  free_table(space->root, FIRST_USER_ENTRY, LEVELS - 1);
  quarry_cache_free(spaces, space);
}
