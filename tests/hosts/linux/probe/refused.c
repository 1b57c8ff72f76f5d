/* Instructions for a kmalloc that may not block, when Linux has no page left for it. */
#include "probe.h"

#define GFP_QUIET (GFP_NOWAIT | __GFP_NOWARN)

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

/* Interrupts are masked, so that nobody frees a page meanwhile. */
int probe_refused(struct seq_file *out, void *unused) {
  void *pages = NULL;
  unsigned long state;
  local_irq_save(state);
  for (void *page; (page = (void *)__get_free_page(GFP_QUIET));) push_block(&pages, page);
  measure(out, "refused_small", 64);
  measure(out, "refused_page", PAGE_SIZE);
  local_irq_restore(state);
  while (pages) {
    void *next = *(void **)pages;
    free_page((uintptr_t)pages);
    pages = next;
  }
  return 0;
}
