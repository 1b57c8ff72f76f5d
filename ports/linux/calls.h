/* Allocating and freeing, as far as it is the same in every version of Linux. The file of one
 * version includes this, and adds that version's names. The core is part of that unit too, so a
 * function that is marked __flatten has Quarry's fast path inside it. */
#ifndef QUARRY_LINUX_CALLS_H
#define QUARRY_LINUX_CALLS_H

#include <linux/export.h>
#include <trace/events/kmem.h>

#include "hooks.h"

#include "quarry.c" /* NOLINT(bugprone-suspicious-include) */

/* ---- A kmalloc above 8 KB is a compound page. A tag tells it from anybody else's. ---- */

#define LARGE_TAG ((uintptr_t)kfree) /* a value that nobody else would store */

/* The first page of the live large block that holds any address, or NULL. */
static struct page *large_block_at(const void *address) {
  if (!is_in_direct_map(address)) return NULL;
  struct page *page = head_of(address);
  return PageHead(page) && page_private(page) == LARGE_TAG ? page : NULL;
}

/* ---- Allocating ---- */

/* Most callers' flags come to GFP_KERNEL, and those need no request. Every other request has
 * QUARRY_NO_DRAIN, since one that cannot block must not wait for other CPUs. One that can block
 * loses nothing by that, as the page allocator runs the shrinker before it refuses. */
static __always_inline bool is_gfp_kernel(gfp_t gfp) {
  return !(host_word(gfp) & ~(uintptr_t)__GFP_ACCOUNT);
}

static __always_inline void *zeroed(struct kmem_cache *cache, void *object) {
  return likely(object) ? memset(object, 0, cache->object_size) : NULL;
}

/* The next two are kept out of line, so that the plainest call needs no stack frame. */

static noinline __flatten void *zeroed_object(struct kmem_cache *cache) {
  return zeroed(cache, quarry_cache_alloc(objects_of(cache)));
}

static noinline __flatten void *object_with(struct kmem_cache *cache, gfp_t gfp) {
  struct quarry_request request = {.flags = QUARRY_NO_DRAIN, .host = host_word(gfp)};
  void *object = quarry_cache_alloc_with(objects_of(cache), &request);
  return gfp & __GFP_ZERO ? zeroed(cache, object) : object;
}

static __always_inline void *take_object(struct kmem_cache *cache, gfp_t gfp) {
  if (is_gfp_kernel(gfp)) return quarry_cache_alloc(objects_of(cache));
  if (is_gfp_kernel(gfp & ~__GFP_ZERO)) return zeroed_object(cache);
  return object_with(cache, gfp);
}

static __always_inline void *new_object(struct kmem_cache *cache, gfp_t gfp, int node,
                                        unsigned long caller) {
  void *object = NULL;
  if (before_alloc(cache, gfp)) object = take_object(cache, gfp | cache->allocflags);
  after_alloc(cache, gfp, object);
  trace_kmem_cache_alloc(caller, object, cache, gfp, node);
  return object;
}

/* For kmalloc, Linux picks one of its own caches, and callers depend on the sizes of those. But
 * kfree is not told the cache, and Quarry frees a plain block faster than an object of an unknown
 * one. So an ordinary kmalloc gets a plain block of that cache's size. */

static __always_inline void *plain_block(struct kmem_cache *cache) {
  return quarry_alloc(quarry_heaps[HEAP_NORMAL].quarry, cache->object_size);
}

static noinline __flatten void *zeroed_block(struct kmem_cache *cache) {
  return zeroed(cache, plain_block(cache));
}

static noinline __flatten void *block_with(struct kmem_cache *cache, gfp_t gfp) {
  if (unlikely(gfp & KMALLOC_NOT_NORMAL_BITS)) return object_with(cache, gfp);
  struct quarry_request request = {
      .size = cache->object_size, .flags = QUARRY_NO_DRAIN, .host = host_word(gfp)};
  void *block = quarry_alloc_with(quarry_heaps[HEAP_NORMAL].quarry, &request);
  return gfp & __GFP_ZERO ? zeroed(cache, block) : block;
}

static __always_inline void *take_block(struct kmem_cache *cache, gfp_t gfp) {
  if (is_gfp_kernel(gfp)) return plain_block(cache);
  if (is_gfp_kernel(gfp & ~__GFP_ZERO)) return zeroed_block(cache);
  return block_with(cache, gfp);
}

static __always_inline void *new_block(struct kmem_cache *cache, gfp_t gfp) {
  if (!before_alloc(cache, gfp)) return NULL;
  void *block = take_block(cache, gfp | cache->allocflags);
  after_alloc(cache, gfp, block);
  return block;
}

/* All or none. */
static int new_objects(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects) {
  struct quarry_request request = {.flags = QUARRY_NO_DRAIN, .host = host_word(gfp)};
  if (!before_alloc(cache, gfp)) return 0;
  size_t got = quarry_cache_alloc_many(objects_of(cache), objects, count, &request);
  if (got < count) {
    quarry_cache_free_many(objects_of(cache), objects, got);
    return 0;
  }
  gfp |= cache->allocflags;
  if (gfp & __GFP_ZERO)
    for (size_t i = 0; i < count; i++) zeroed(cache, objects[i]);
  for (size_t i = 0; i < count; i++) after_alloc(cache, gfp, objects[i]);
  return count;
}

/* ---- Freeing ---- */

/* Once in 256 frees, as its count wraps, a CPU looks whether there is memory to give back. */
static __always_inline void count_frees(size_t count) {
  raw_cpu_add(quarry_frees, count);
  if (unlikely(raw_cpu_read(quarry_frees) < count)) quarry_look_for_burst();
}

static void free_large(const void *block) {
  struct page *page = large_block_at(block);
  if (!page || block != page_address(page)) {
    quarry_name_fault(page ? QUARRY_INTERIOR : QUARRY_FOREIGN, block);
    return;
  }
  set_page_private(page, 0);
  kmemleak_free(block);
  mod_node_page_state(page_pgdat(page), NR_SLAB_UNRECLAIMABLE_B, -page_size(page));
  put_page(page);
}

static __always_inline void free_block(struct heap *heap, const void *block) {
  before_free(heap, block, 0);
  quarry_free(heap->quarry, (void *)block);
  count_frees(1);
}

static noinline void free_any(const void *block) {
  struct heap *heap = heap_at(block);
  if (heap)
    free_block(heap, block);
  else
    free_large(block);
}

/* Only a page of the normal heap has that heap's address in it, so one comparison is enough. And
 * the processor can go on with the free while its load of the struct page misses the cache. */
__flatten void kfree(const void *block) {
  struct heap *normal = &quarry_heaps[HEAP_NORMAL];
  trace_kfree(_RET_IP_, block);
  if (likely(is_in_direct_map(block) && page_private(head_of(block)) == (uintptr_t)normal))
    free_block(normal, block);
  else if (!ZERO_OR_NULL_PTR(block))
    free_any(block);
}

__flatten void kmem_cache_free(struct kmem_cache *cache, void *object) {
  if (unlikely(!cache)) {
    quarry_name_fault(heap_at(object) ? QUARRY_WRONG_CACHE : QUARRY_FOREIGN, object);
    return;
  }
  trace_kmem_cache_free(_RET_IP_, object, cache);
  before_free(heap_for(cache->flags), object, cache->flags);
  quarry_cache_free(objects_of(cache), object);
  count_frees(1);
}
EXPORT_SYMBOL(kmem_cache_free);

/* With no cache, this is kfree_bulk. */
void kmem_cache_free_bulk(struct kmem_cache *cache, size_t count, void **objects) {
  if (!cache) {
    for (size_t i = 0; i < count; i++) kfree(objects[i]);
    return;
  }
  for (size_t i = 0; i < count; i++) before_free(heap_for(cache->flags), objects[i], cache->flags);
  quarry_cache_free_many(objects_of(cache), objects, count);
  count_frees(count);
}
EXPORT_SYMBOL(kmem_cache_free_bulk);

/* 0 for what is no live block, so that kfree_sensitive wipes nothing before its free is refused. */
size_t __ksize(const void *block) {
  struct heap *heap = heap_at(block);
  if (!heap) {
    struct page *page = large_block_at(block);
    return page && block == page_address(page) ? page_size(page) : 0;
  }
  struct quarry_block found;
  return quarry_lookup(heap->quarry, block, &found) && found.base == block ? found.size : 0;
}

#endif
