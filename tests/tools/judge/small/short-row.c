/* Each CPU keeps one spare block of each order up to a page's, in a row that is one too short. */
#include "../kernel/src/buddy.c" // NOLINT(bugprone-suspicious-include): the judge is to get one file

enum { PAGE_ORDER = 12 };

static void *free_list[8][PAGE_ORDER];

static void *kalloc(size_t size) {
  if (size > bytes(LARGEST_ORDER)) return NULL;
  int cpu = cpu_current(), order = (int)least;
  while (bytes(order) < size) order++;
  bool were_on = ienabled();
  iset(false);
  void *block = order <= PAGE_ORDER ? free_list[cpu][order] : NULL;
  if (block) free_list[cpu][order] = NULL;
  if (!block) block = buddy_alloc(size);
  iset(were_on);
  return block;
}

static void kfree(void *block) {
  if (!block) return;
  bool were_on = ienabled();
  iset(false);
  int cpu = cpu_current(), order = *tag((uintptr_t)block) & ORDER;
  if (order <= PAGE_ORDER && !free_list[cpu][order])
    free_list[cpu][order] = block;
  else
    buddy_free(block);
  iset(were_on);
}

static void pmm_init(void) { buddy_init(5); }

MODULE_DEF(pmm) = {.init = pmm_init, .alloc = kalloc, .free = kfree};
