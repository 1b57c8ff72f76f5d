/* The heaps, and their memory from the page allocator. */
#include "heap.h"

struct heap quarry_heaps[HEAP_KINDS] __read_mostly = {
    [HEAP_NORMAL] = {.name = "normal", .counter = NR_SLAB_UNRECLAIMABLE_B},
    [HEAP_RECLAIMABLE] = {.name = "reclaimable",
                          .gfp = __GFP_RECLAIMABLE,
                          .counter = NR_SLAB_RECLAIMABLE_B},
    [HEAP_DMA] = {.name = "DMA", .gfp = GFP_DMA, .counter = NR_SLAB_UNRECLAIMABLE_B},
    [HEAP_DMA32] = {.name = "DMA32", .gfp = GFP_DMA32, .counter = NR_SLAB_UNRECLAIMABLE_B},
};

/* A piece is one compound page that is marked as a slab, as the rest of the kernel expects.
 * Otherwise copy_page_to_iter would refuse a block that crosses a page, and the network stack would
 * take references to its pages. */
static void *take_piece(struct heap *heap, gfp_t gfp, unsigned order) {
  struct page *page = alloc_pages(gfp | __GFP_COMP, order);
  if (!page) return NULL;
  quarry_mark_slab(page);
  set_page_private(page, (uintptr_t)heap);
  mod_node_page_state(page_pgdat(page), heap->counter, PAGE_SIZE << order);
  return page_address(page);
}

static void put_pages(void *context, void *base, size_t size) {
  struct heap *heap = context;
  struct page *page = virt_to_page(base);
  mod_node_page_state(page_pgdat(page), heap->counter, -page_size(page));
  set_page_private(page, 0);
  quarry_unmark_slab(page);
  __free_pages(page, compound_order(page));
}

/* Quarry first asks for the length that it would like, and then for the least that will do: one
 * block. Only that is worth reclaim, reserves or a warning. */
static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  struct heap *heap = context;
  unsigned order = get_order(max(size, align)); /* a compound page is aligned to its size */
  gfp_t gfp = gfp_of(request->host);
  if (unlikely(gfp & GFP_SLAB_BUG_MASK)) gfp = kmalloc_fix_flags(gfp);
  gfp &= GFP_RECLAIM_MASK | __GFP_HARDWALL; /* not __GFP_THISNODE: the node was not passed on */
  if (order > (unsigned)get_order(request->size))
    gfp = (gfp | __GFP_NOWARN | __GFP_NOMEMALLOC) & ~(__GFP_RECLAIM | __GFP_NOFAIL);
  return take_piece(heap, gfp | heap->gfp, order);
}

/* The bad call has done nothing, and the warning's backtrace shows who made it. */
void quarry_name_fault(enum quarry_status why, const void *address) {
  WARN(1, "quarry: %s at %px\n", quarry_status_name(why), address);
}

/* What is foreign to one heap may be a block of another. */
static void on_fault(void *context, const struct quarry_fault *fault) {
  struct heap *owner = heap_at(fault->address);
  bool is_in_other_heap = owner && owner != context;
  quarry_name_fault(is_in_other_heap ? QUARRY_WRONG_CACHE : fault->why, fault->address);
}

/* Makes a heap, unless it is there. The caller holds slab_mutex, or is alone. */
int quarry_start_heap(struct heap *heap) {
  /* With the least granule a piece is about one slab, so a live object pins no other's pages. */
  struct quarry_config config = {.cpus = nr_cpu_ids,
                                 .context = heap,
                                 .on_fault = on_fault,
                                 .fine_classes = true,
                                 .granule = PAGE_SIZE,
                                 .get_pages = get_pages,
                                 .put_pages = put_pages,
                                 .wipe = want_init_on_free()};

  /* The first region is never given back, so look for the least that holds the heap's tables. It
   * need not be in a scarce zone, since a cache's `below` keeps its objects out of it. */
  for (unsigned order = 0; !heap->quarry; order++) {
    void *base = take_piece(heap, GFP_KERNEL | __GFP_NOWARN, order);
    if (!base) {
      pr_err("quarry: no memory for the tables of a heap for %u possible CPUs\n", nr_cpu_ids);
      return -ENOMEM;
    }
    quarry_t *quarry;
    if (quarry_init(&quarry, base, PAGE_SIZE << order, &config) == QUARRY_OK)
      smp_store_release(&heap->quarry, quarry); /* pairs with for_each_heap */
    else
      put_pages(heap, base, PAGE_SIZE << order);
  }
  return 0;
}
