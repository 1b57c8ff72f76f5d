/* Sound, though it indexes past an array of one at a struct's end, and points just past a table. */
#include "../kernel/src/buddy.c" // NOLINT(bugprone-suspicious-include): the judge is to get one file

static struct history {
  unsigned count;
  size_t sizes[1];
} * history;

static char table_of_four[4];
static volatile unsigned four = 4;

static void *kalloc(size_t size) {
  history->sizes[history->count++ % 16] = size;
  assert(&table_of_four[four] - table_of_four == 4);
  return buddy_alloc(size);
}

static void pmm_init(void) {
  buddy_init(5);
  history = buddy_alloc(256);
  assert(history);
  history->count = 0;
}

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = buddy_free};
