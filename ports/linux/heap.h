/* What the back end's files share. */
#ifndef QUARRY_LINUX_HEAP_H
#define QUARRY_LINUX_HEAP_H

#include <linux/mm.h>
#include <linux/percpu.h>
#include <linux/slab.h>

#include "../internal.h"
#include "../slab.h"
#include "quarry.h"

/* A page that Quarry has borrowed may come to serve any block of its heap. So memory that Linux
 * wants kept apart has a heap of its own. */
enum heap_kind { HEAP_NORMAL, HEAP_RECLAIMABLE, HEAP_DMA, HEAP_DMA32, HEAP_KINDS };

struct heap {
  quarry_t *quarry; /* NULL until a cache needs it */
  const char *name;
  gfp_t gfp;                   /* added to each request for pages */
  enum node_stat_item counter; /* in /proc/meminfo */
  u64 patience, stayed_free;   /* bytes, for when it gives memory back: see surplus.c */
};

extern struct heap quarry_heaps[HEAP_KINDS];

#define for_each_heap(heap)                                                                        \
  for (struct heap *heap = quarry_heaps; heap < quarry_heaps + HEAP_KINDS; heap++)                 \
    if (smp_load_acquire(&heap->quarry))

/* Quarry passes a request's host word on to get_pages, and 0 if the call has no request. So the
 * word holds the GFP flags in a form in which 0 is GFP_KERNEL. */
static __always_inline uintptr_t host_word(gfp_t gfp) { return gfp ^ GFP_KERNEL; }
static __always_inline gfp_t gfp_of(uintptr_t host) { return (gfp_t)host ^ GFP_KERNEL; }

/* Linux's own files know struct kmem_cache as SLUB has it. None of them reads its min_partial, so
 * that field is reused for Quarry's cache. */
static __always_inline quarry_cache_t *objects_of(const struct kmem_cache *cache) {
  return (quarry_cache_t *)cache->min_partial;
}

static __always_inline struct heap *heap_for(slab_flags_t flags) {
  if (IS_ENABLED(CONFIG_ZONE_DMA) && flags & SLAB_CACHE_DMA) return &quarry_heaps[HEAP_DMA];
  if (IS_ENABLED(CONFIG_ZONE_DMA32) && flags & SLAB_CACHE_DMA32) return &quarry_heaps[HEAP_DMA32];
  return &quarry_heaps[flags & SLAB_RECLAIM_ACCOUNT ? HEAP_RECLAIMABLE : HEAP_NORMAL];
}

/* Whether an address has a struct page: it is not NULL, nor static, nor from vmalloc. */
static __always_inline bool is_in_direct_map(const void *address) {
  return address >= (void *)PAGE_OFFSET && address < high_memory;
}

/* The first page of whatever holds such an address. virt_to_page would test the address again. */
static __always_inline struct page *head_of(const void *address) {
  return compound_head(pfn_to_page(((uintptr_t)address - PAGE_OFFSET) >> PAGE_SHIFT));
}

/* The heap that has borrowed the page at any address, or NULL. */
static __always_inline struct heap *heap_at(const void *address) {
  if (!is_in_direct_map(address)) return NULL;
  struct page *page = head_of(address);
  return PageSlab(page) ? (struct heap *)page_private(page) : NULL;
}

/* Busy CPUs may well have parked up to 1 MiB each, and would soon park it again. */
static inline bool is_worth_a_release(u64 bytes) { return bytes >> 20 >= num_online_cpus(); }

/* heaps.c */
int quarry_start_heap(struct heap *heap);
void quarry_name_fault(enum quarry_status why, const void *address);

/* caches.c */
int quarry_open_cache(struct kmem_cache *cache, slab_flags_t flags);
void quarry_start_caches(void);
void quarry_hide_kmalloc_caches(void);

/* release.c */
u64 quarry_pool_growth(const struct heap *heap);
size_t quarry_release_heap(struct heap *heap);
size_t quarry_release_with_rcu(struct heap *heap);
int quarry_on_out_of_memory(struct notifier_block *block, unsigned long unused, void *freed);
unsigned long quarry_count_pages(struct shrinker *shrinker, struct shrink_control *control);
unsigned long quarry_scan_pages(struct shrinker *shrinker, struct shrink_control *control);

/* surplus.c */
DECLARE_PER_CPU(u8, quarry_frees);
void quarry_look_for_burst(void);
bool quarry_is_releasing_surplus(void);

/* The file of each version. */
void quarry_mark_slab(struct page *page);
void quarry_unmark_slab(struct page *page);

#endif
