/* Requests that may not block, when Linux has no page left, or no two side by side. */
#include "probe.h"

#define GFP_QUIET (GFP_NOWAIT | __GFP_NOWARN)

/* Instructions for one that is refused. */
static void measure(struct seq_file *out, const char *name, size_t size) {
  enum { TRIES = 1000 };
  void *blocks = NULL;
  for (void *block; (block = kmalloc(size, GFP_QUIET));) push_block(&blocks, block);
  u64 start = busy_time();
  for (int i = 0; i < TRIES; i++) {
    void *block = kmalloc(size, GFP_QUIET);
    if (WARN_ON(block)) push_block(&blocks, block);
  }
  seq_printf(out, "figure %s %llu\n", name, (busy_time() - start) / TRIES);
  free_blocks(blocks);
}

static void *all_pages(void) {
  void *pages = NULL;
  for (void *page; (page = (void *)__get_free_page(GFP_QUIET));) push_block(&pages, page);
  return pages;
}

/* Frees the pages of a list whose addresses have all of some bits, and returns the rest. */
static void *free_pages_with(void *pages, uintptr_t bits) {
  void *rest = NULL;
  while (pages) {
    void *page = pages;
    pages = *(void **)page;
    if (((uintptr_t)page & bits) == bits)
      free_page((uintptr_t)page);
    else
      push_block(&rest, page);
  }
  return rest;
}

/* In both, interrupts are masked, so that nobody frees a page meanwhile. */

int probe_refused(struct seq_file *out, void *unused) {
  unsigned long state;
  local_irq_save(state);
  void *pages = all_pages();
  measure(out, "refused_small", 64);
  measure(out, "refused_page", PAGE_SIZE);
  local_irq_restore(state);
  free_pages_with(pages, 0);
  return 0;
}

/* Every open takes an object of a whole page, for its path. More are taken here than the page
 * allocator's watermarks have kept in longer runs. */
int probe_single_pages(struct seq_file *out, void *unused) {
  enum { COUNT = 10000 };
  struct kmem_cache *cache = kmem_cache_create("probe_page", PAGE_SIZE, 0, SLAB_PANIC, NULL);
  void *objects = NULL;
  int got = 0;
  unsigned long state;
  local_irq_save(state);
  void *pages = free_pages_with(all_pages(), PAGE_SIZE);
  for (void *object; got < COUNT && (object = kmem_cache_alloc(cache, GFP_QUIET)); got++)
    push_block(&objects, object);
  local_irq_restore(state);
  EXPECT(got == COUNT);
  free_pages_with(pages, 0);
  free_blocks(objects);
  kmem_cache_destroy(cache);
  return 0;
}
