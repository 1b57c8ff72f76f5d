/* The heap, and its memory from the page allocator. */
#include <linux/mm.h>
#include <linux/swap.h>

#include "../internal.h"
#include "heap.h"

quarry_t *quarry_heap __ro_after_init;

/* Quarry mixes caches in one piece, so /proc/meminfo shows them all as unreclaimable. */
static void account(const void *base, long bytes) {
  mod_node_page_state(page_pgdat(virt_to_page(base)), NR_SLAB_UNRECLAIMABLE_B, bytes);
}

static void *take_pages(size_t size, size_t align, gfp_t gfp) {
  /* A run is aligned to the power of two that covers it. */
  size_t run = max(size, align);
  char *base = alloc_pages_exact(run, gfp);
  if (!base) return NULL;
  free_pages_exact(base + size, run - size);

  /* The network stack, for one, must not take references to a slab's pages. */
  for (size_t at = 0; at < size; at += PAGE_SIZE) __SetPageSlab(virt_to_page(base + at));
  account(base, size);
  return base;
}

/* Quarry first asks for more than it needs. That is worth no reclaim, reserve or warning. */
static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  static struct page_source for_new_cache = {.gfp = GFP_KERNEL}; /* under slab_mutex */
  struct page_source *source = request->host ? (void *)request->host : &for_new_cache;
  gfp_t gfp = source->gfp & (GFP_RECLAIM_MASK | GFP_CONSTRAINT_MASK | __GFP_DMA);
  if (!source->refused)
    gfp = (gfp | __GFP_NOWARN | __GFP_NOMEMALLOC) & ~(__GFP_DIRECT_RECLAIM | __GFP_NOFAIL);
  void *base = take_pages(size, align, gfp);
  source->refused = !base && !source->refused;
  return base;
}

static void put_pages(void *context, void *base, size_t size) {
  for (size_t at = 0; at < size; at += PAGE_SIZE) __ClearPageSlab(virt_to_page(base + at));
  account(base, -size);
  if (current->reclaim_state) current->reclaim_state->reclaimed_slab += size / PAGE_SIZE;
  free_pages_exact(base, size);
}

/* The bad call has done nothing, and the warning's backtrace shows who made it. */
static void on_fault(void *context, const struct quarry_fault *fault) {
  WARN(1, "quarry: %s at %px\n", quarry_status_name(fault->why), fault->address);
}

/* With the least granule a piece is about one slab, so a live object pins no other slab's pages. */
void __init quarry_heap_init(void) {
  struct quarry_config config = {.cpus = nr_cpu_ids,
                                 .on_fault = on_fault,
                                 .fine_classes = true,
                                 .granule = PAGE_SIZE,
                                 .get_pages = get_pages,
                                 .put_pages = put_pages};

  /* The first region is never given back, so look for a small one that holds the heap's tables. */
  for (size_t size = 8 * PAGE_SIZE;; size += size / 4 & PAGE_MASK) {
    void *base = take_pages(size, PAGE_SIZE, GFP_NOWAIT);
    if (!base) panic("quarry: no memory for the first region");
    enum quarry_status status = quarry_init(&quarry_heap, base, size, &config);
    if (status == QUARRY_OK) return;
    if (status != QUARRY_TOO_SMALL) panic("quarry: init: %s", quarry_status_name(status));
    put_pages(NULL, base, size);
  }
}

void *quarry_large_alloc(size_t size, gfp_t gfp, int node) {
  if (gfp & GFP_SLAB_BUG_MASK) gfp = kmalloc_fix_flags(gfp);
  struct page *page = alloc_pages_node(node, gfp | __GFP_COMP, get_order(size));
  if (!page) return NULL;
  account(page_address(page), page_size(page));
  return page_address(page);
}

void quarry_large_free(const void *block) {
  struct page *page = virt_to_page(block);
  account(block, -page_size(page));
  __free_pages(page, compound_order(page));
}
