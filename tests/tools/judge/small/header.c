/* It puts 8 bytes before every block, and keeps its lock when the heap is full. */
#include "../kernel/src/buddy.c" // NOLINT(bugprone-suspicious-include): the judge is to get one file

static int outer;

static void *kalloc(size_t size) {
  if (size > bytes(LARGEST_ORDER)) return NULL;
  lock(&outer);
  size_t *header = buddy_alloc(size + sizeof *header);
  if (!header && size + sizeof *header <= bytes(LARGEST_ORDER)) return NULL;
  unlock(&outer);
  if (!header) return NULL;
  *header = size;
  return header + 1;
}

static void kfree(void *block) {
  lock(&outer);
  buddy_free((size_t *)block - 1);
  unlock(&outer);
}

static void pmm_init(void) { buddy_init(5); }

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
