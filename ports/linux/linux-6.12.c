/* Quarry under the names of Linux 6.12. There, the kmalloc calls are the allocator's own. */
#include <linux/swap.h>

#include "calls.h"

/* ---- kmalloc. A node counts only for large blocks. ---- */

static noinline void *new_large(size_t size, gfp_t gfp, int node, unsigned long caller) {
  if (gfp & GFP_SLAB_BUG_MASK) gfp = kmalloc_fix_flags(gfp);
  unsigned order = get_order(size);
  struct page *page = node == NUMA_NO_NODE ? alloc_pages(gfp | __GFP_COMP, order)
                                           : alloc_pages_node(node, gfp | __GFP_COMP, order);
  void *block = page ? page_address(page) : NULL;
  if (page) {
    set_page_private(page, LARGE_TAG);
    mod_node_page_state(page_pgdat(page), NR_SLAB_UNRECLAIMABLE_B, page_size(page));
  }
  kmemleak_alloc(block, size, 1, gfp);
  trace_kmalloc(caller, block, size, PAGE_SIZE << order, gfp, node);
  return block;
}

static __always_inline void *new_traced_block(struct kmem_cache *cache, size_t size, gfp_t gfp,
                                              int node, unsigned long caller) {
  void *block = new_block(cache, gfp);
  trace_kmalloc(caller, block, size, cache->size, gfp, node);
  return block;
}

static __always_inline void *new_of_size(size_t size, gfp_t gfp, int node, unsigned long caller) {
  if (unlikely(size > KMALLOC_MAX_CACHE_SIZE)) return new_large(size, gfp, node, caller);
  if (unlikely(!size)) return ZERO_SIZE_PTR;
  return new_traced_block(kmalloc_slab(size, NULL, gfp, caller), size, gfp, node, caller);
}

__flatten void *__kmalloc_noprof(size_t size, gfp_t gfp) {
  return new_of_size(size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_noprof);

__flatten void *__kmalloc_node_noprof(size_t size, gfp_t gfp, int node) {
  return new_of_size(size, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_node_noprof);

__flatten void *__kmalloc_node_track_caller_noprof(size_t size, gfp_t gfp, int node,
                                                   unsigned long caller) {
  return new_of_size(size, gfp, node, caller);
}
EXPORT_SYMBOL(__kmalloc_node_track_caller_noprof);

__flatten void *__kmalloc_cache_noprof(struct kmem_cache *cache, gfp_t gfp, size_t size) {
  return new_traced_block(cache, size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_cache_noprof);

__flatten void *__kmalloc_cache_node_noprof(struct kmem_cache *cache, gfp_t gfp, int node,
                                            size_t size) {
  return new_traced_block(cache, size, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_cache_node_noprof);

void *__kmalloc_large_noprof(size_t size, gfp_t gfp) {
  return new_large(size, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_large_noprof);

void *__kmalloc_large_node_noprof(size_t size, gfp_t gfp, int node) {
  return new_large(size, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL(__kmalloc_large_node_noprof);

EXPORT_SYMBOL(kfree);

/* ---- Objects ---- */

__flatten void *kmem_cache_alloc_noprof(struct kmem_cache *cache, gfp_t gfp) {
  return new_object(cache, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc_noprof);

__flatten void *kmem_cache_alloc_node_noprof(struct kmem_cache *cache, gfp_t gfp, int node) {
  return new_object(cache, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc_node_noprof);

__flatten void *kmem_cache_alloc_lru_noprof(struct kmem_cache *cache, struct list_lru *lru,
                                            gfp_t gfp) {
  return new_object(cache, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc_lru_noprof);

int kmem_cache_alloc_bulk_noprof(struct kmem_cache *cache, gfp_t gfp, size_t count,
                                 void **objects) {
  return new_objects(cache, gfp, count, objects);
}
EXPORT_SYMBOL(kmem_cache_alloc_bulk_noprof);

/* Without MEMCG there is nobody to charge. */
bool kmem_cache_charge(void *object, gfp_t gfp) { return true; }
EXPORT_SYMBOL(kmem_cache_charge);

/* ---- Caches ---- */

int do_kmem_cache_create(struct kmem_cache *cache, const char *name, unsigned size,
                         struct kmem_cache_args *args, slab_flags_t flags) {
  cache->name = name;
  cache->object_size = size;
  cache->align = args->align;
  cache->ctor = args->ctor;
  return quarry_open_cache(cache, flags);
}

/* Caches are never merged, or a free to the wrong one could go unnoticed. */
slab_flags_t kmem_cache_flags(slab_flags_t flags, const char *name) {
  return flags | SLAB_NO_MERGE;
}

/* Only a merge calls the first of these, and only the __ksize that ours replaces the second. */
#ifdef SLAB_SUPPORTS_SYSFS
int sysfs_slab_alias(struct kmem_cache *cache, const char *name) { return -EINVAL; }
#endif
#ifdef CONFIG_SLUB_DEBUG
void skip_orig_size_check(struct kmem_cache *cache, const void *object) {}
#endif

#if defined(CONFIG_SLUB_DEBUG) && (defined(CONFIG_KUNIT) || defined(CONFIG_KUNIT_MODULE))
/* Only SLUB's own test has a cache's warnings kept quiet. */
bool slab_in_kunit_test(void) { return false; }
#endif

void __init kmem_cache_init(void) {
  quarry_start_caches();
  create_kmalloc_caches();
  quarry_hide_kmalloc_caches();
}

/* ---- Pages ---- */

void quarry_mark_slab(struct page *page) { __folio_set_slab(page_folio(page)); }

void quarry_unmark_slab(struct page *page) {
  __folio_clear_slab(page_folio(page));
  mm_account_reclaimed_pages(compound_nr(page));
}

static int __init start_shrinker(void) {
  struct shrinker *shrinker = shrinker_alloc(0, "quarry");
  if (!shrinker) return -ENOMEM;
  shrinker->count_objects = quarry_count_pages;
  shrinker->scan_objects = quarry_scan_pages;
  shrinker->batch = 1;
  shrinker_register(shrinker);
  return 0;
}
core_initcall(start_shrinker);
