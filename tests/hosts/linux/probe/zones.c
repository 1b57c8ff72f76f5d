/* Memory that a device can reach is scarce. The guest has RAM in all three zones. */
#include <linux/mm.h>
#include <asm/dma.h>

#include "probe.h"

static bool lies_under(const void *block, size_t size, unsigned long end_pfn) {
  return page_to_pfn(virt_to_page(block + size - 1)) < end_pfn;
}

static unsigned long free_dma_pages(void) {
  return zone_page_state_snapshot(first_online_pgdat()->node_zones, NR_FREE_PAGES);
}

/* Small blocks share pages, and no ordinary request gets those pages once they are free. kmalloc
 * may not reclaim here, since that would give the pages back. */
int probe_dma_blocks(struct seq_file *out, void *unused) {
  enum { SIZE = 16, LOW = 20000, ORDINARY = 60000 };
  unsigned long free_before = free_dma_pages();
  void *blocks = NULL;
  int low = 0;
  for (int i = 0; i < LOW; i++) {
    void *block = kmalloc(SIZE, GFP_NOWAIT | GFP_DMA);
    if (!block) break;
    low += lies_under(block, SIZE, MAX_DMA_PFN);
    push_block(&blocks, block);
  }
  EXPECT(low == LOW);
  EXPECT(free_dma_pages() + (1 << 20) / PAGE_SIZE >= free_before);
  free_blocks(blocks);

  blocks = NULL;
  low = 0;
  for (int i = 0; i < ORDINARY; i++) {
    push_block(&blocks, kmalloc(SIZE, GFP_KERNEL | __GFP_NOFAIL));
    low += lies_under(blocks, SIZE, MAX_DMA_PFN);
  }
  EXPECT(low == 0);
  free_blocks(blocks);
  return 0;
}

/* Says how many of a new cache's objects lie under a page. */
static int objects_under(slab_flags_t flags, unsigned long end_pfn, int count) {
  enum { SIZE = 200 };
  struct kmem_cache *cache = kmem_cache_create("probe_zone", SIZE, 0, SLAB_PANIC | flags, NULL);
  void *objects = NULL;
  int under = 0;
  for (int i = 0; i < count; i++) {
    push_block(&objects, kmem_cache_alloc(cache, GFP_KERNEL | __GFP_NOFAIL));
    under += lies_under(objects, SIZE, end_pfn);
  }
  free_blocks(objects);
  kmem_cache_destroy(cache);
  return under;
}

int probe_dma_caches(struct seq_file *out, void *unused) {
  enum { COUNT = 2000 };
  EXPECT(objects_under(SLAB_CACHE_DMA, MAX_DMA_PFN, COUNT) == COUNT);
  EXPECT(objects_under(SLAB_CACHE_DMA32, MAX_DMA32_PFN, COUNT) == COUNT);
  EXPECT(objects_under(SLAB_CACHE_DMA32, MAX_DMA_PFN, COUNT) == 0);
  EXPECT(objects_under(0, MAX_DMA32_PFN, COUNT) < COUNT); /* or the flag has shown nothing */
  return 0;
}
