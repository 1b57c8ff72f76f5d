/* Quarry under the names of Linux 6.1. There, mm/slab_common.c has the kmalloc calls. */
#include <linux/swap.h>

#include "calls.h"

/* ---- Allocating and freeing. A node counts only for large blocks. ---- */

__flatten void *__kmem_cache_alloc_node(struct kmem_cache *cache, gfp_t gfp, int node, size_t size,
                                        unsigned long caller) {
  return new_block(cache, gfp);
}

/* See replaced.h. */
struct page *quarry_large_pages(int node, gfp_t gfp, unsigned order) {
  struct page *page = alloc_pages_node(node, gfp, order);
  if (page) set_page_private(page, LARGE_TAG);
  return page;
}

/* Its one caller is the kfree that ours replaces. */
void __kmem_cache_free(struct kmem_cache *cache, void *block, unsigned long caller) {
  free_any(block);
}

__flatten void *kmem_cache_alloc(struct kmem_cache *cache, gfp_t gfp) {
  return new_object(cache, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc);

__flatten void *kmem_cache_alloc_node(struct kmem_cache *cache, gfp_t gfp, int node) {
  return new_object(cache, gfp, node, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc_node);

__flatten void *kmem_cache_alloc_lru(struct kmem_cache *cache, struct list_lru *lru, gfp_t gfp) {
  return new_object(cache, gfp, NUMA_NO_NODE, _RET_IP_);
}
EXPORT_SYMBOL(kmem_cache_alloc_lru);

int kmem_cache_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects) {
  return new_objects(cache, gfp, count, objects);
}
EXPORT_SYMBOL(kmem_cache_alloc_bulk);

/* ---- Caches ---- */

int __kmem_cache_create(struct kmem_cache *cache, slab_flags_t flags) {
  return quarry_open_cache(cache, flags);
}

/* Caches are never merged, or a free to the wrong one could go unnoticed. */
struct kmem_cache *__kmem_cache_alias(const char *name, unsigned size, unsigned align,
                                      slab_flags_t flags, void (*ctor)(void *)) {
  return NULL;
}

slab_flags_t kmem_cache_flags(unsigned size, slab_flags_t flags, const char *name) { return flags; }

#ifdef CONFIG_SLUB_DEBUG
/* As under SLUB, /proc/slabinfo has no statistics and nothing to tune. */
void slabinfo_show_stats(struct seq_file *file, struct kmem_cache *cache) {}

ssize_t slabinfo_write(struct file *file, const char __user *text, size_t count, loff_t *at) {
  return -EIO;
}
#endif

void __init kmem_cache_init(void) {
  quarry_start_caches();
  create_kmalloc_caches(0);
  quarry_hide_kmalloc_caches();
}

/* ---- Pages ---- */

void quarry_mark_slab(struct page *page) { __SetPageSlab(page); }

void quarry_unmark_slab(struct page *page) {
  __ClearPageSlab(page);
  if (current->reclaim_state) current->reclaim_state->reclaimed_slab += compound_nr(page);
}

static int __init start_shrinker(void) {
  static struct shrinker shrinker = {.count_objects = quarry_count_pages,
                                     .scan_objects = quarry_scan_pages,
                                     .seeks = DEFAULT_SEEKS,
                                     .batch = 1};
  return register_shrinker(&shrinker, "quarry");
}
core_initcall(start_shrinker);
