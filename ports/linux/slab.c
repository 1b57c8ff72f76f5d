/* kmalloc and kmem_cache on Quarry. The core is part of this unit, so that a function marked
 * __flatten has Quarry's fast path inside it. */
#include <linux/export.h>
#include <linux/rcupdate.h>
#include <asm/dma.h>

#include "heap.h"

#include "quarry.c" /* NOLINT(bugprone-suspicious-include) */

/* SLUB's limit too. Anything larger goes back to the page allocator as soon as it is freed. */
#define LARGEST_BLOCK (2 * PAGE_SIZE)

#define ZONE_FLAGS (IS_ENABLED(CONFIG_ZONE_DMA) ? __GFP_DMA : 0)

/* Early boot does not sleep, whatever its flags say. */
static __always_inline void may_sleep(gfp_t gfp) { might_alloc(gfp & gfp_allowed_mask); }

/* For init_on_free. A bad pointer is left for the free to report. */
static noinline void wipe(const void *block) {
  struct quarry_block found;
  if (quarry_lookup(quarry_heap, block, &found) && found.base == block)
    memset(found.base, 0, found.size);
}

/* kmalloc */

/* init_on_alloc and init_on_free are folded into tests that the fast paths make anyway. */
static gfp_t kmalloc_implies __ro_after_init;
static uintptr_t ordinary_bits __ro_after_init; /* an address with none of them needs more care */

static __always_inline void *block_for(size_t size, gfp_t gfp, unsigned flags, uintptr_t below) {
  struct page_source source = {.gfp = gfp};
  struct quarry_request request = {.size = ALIGN(size, ARCH_KMALLOC_MINALIGN),
                                   .below = below,
                                   .flags = flags,
                                   .host = (uintptr_t)&source};
  return quarry_alloc_with(quarry_heap, &request);
}

static noinline void *kmalloc_any(size_t size, gfp_t gfp) {
  if (!size) return ZERO_SIZE_PTR;
  if (size > LARGEST_BLOCK) return quarry_large_alloc(size, gfp, NUMA_NO_NODE);
  return block_for(size, gfp, gfp & __GFP_ZERO ? QUARRY_ZERO : 0,
                   gfp & ZONE_FLAGS ? MAX_DMA_ADDRESS : 0);
}

__flatten void *__kmalloc(size_t size, gfp_t gfp) {
  may_sleep(gfp);
  gfp |= kmalloc_implies;
  if (unlikely(!size || size > PAGE_SIZE || gfp & ZONE_FLAGS)) return kmalloc_any(size, gfp);
  if (gfp & __GFP_ZERO) return block_for(size, gfp, QUARRY_ZERO, 0);
  return block_for(size, gfp, 0, 0);
}
EXPORT_SYMBOL(__kmalloc);

static noinline __flatten void kfree_any(const void *block) {
  if (ZERO_OR_NULL_PTR(block)) return;
  if (is_large(block)) return quarry_large_free(block);
  if (want_init_on_free()) wipe(block);
  quarry_free(quarry_heap, (void *)block);
}

__flatten void kfree(const void *block) {
  if (unlikely(!((uintptr_t)block & ordinary_bits))) return kfree_any(block);
  quarry_free(quarry_heap, (void *)block);
}
EXPORT_SYMBOL(kfree);

/* Linux's other names for the same. There is one heap, so a node counts only for large blocks. */

void *__kmalloc_node(size_t size, gfp_t gfp, int node) {
  return size > LARGEST_BLOCK ? quarry_large_alloc(size, gfp, node) : __kmalloc(size, gfp);
}
EXPORT_SYMBOL(__kmalloc_node);

void *__kmalloc_node_track_caller(size_t size, gfp_t gfp, int node, unsigned long caller) {
  return __kmalloc_node(size, gfp, node);
}
EXPORT_SYMBOL(__kmalloc_node_track_caller);

/* Callers with a constant size pick one of these, and pass it along with the size. */
struct kmem_cache *kmalloc_caches[NR_KMALLOC_TYPES][PAGE_SHIFT + 2] __ro_after_init;
EXPORT_SYMBOL(kmalloc_caches);

void *kmalloc_trace(struct kmem_cache *unused, gfp_t gfp, size_t size) {
  return __kmalloc(size, gfp);
}
EXPORT_SYMBOL(kmalloc_trace);

void *kmalloc_node_trace(struct kmem_cache *unused, gfp_t gfp, int node, size_t size) {
  return __kmalloc(size, gfp);
}
EXPORT_SYMBOL(kmalloc_node_trace);

size_t __ksize(const void *block) {
  struct quarry_block found;
  if (block == ZERO_SIZE_PTR) return 0;
  if (is_large(block)) return page_size(virt_to_page(block));
  return quarry_lookup(quarry_heap, block, &found) ? found.size : 0;
}

/* A size that every block for this request has. ksize may be more. */
size_t kmalloc_size_roundup(size_t size) {
  if (size > KMALLOC_MAX_SIZE) return size;
  return size > LARGEST_BLOCK ? PAGE_SIZE << get_order(size) : ALIGN(size, ARCH_KMALLOC_MINALIGN);
}
EXPORT_SYMBOL(kmalloc_size_roundup);

/* kmem_cache */

static void construct(void *cache, void *object) { ((struct kmem_cache *)cache)->ctor(object); }
static void quiesce(void *cache) { synchronize_rcu(); }

int __kmem_cache_create(struct kmem_cache *cache, slab_flags_t flags) {
  if (flags & (SLAB_CACHE_DMA | SLAB_CACHE_DMA32)) {
    pr_err("quarry: cache %s: objects cannot be kept to a DMA zone\n", cache->name);
    return -EINVAL;
  }
  cache->flags = flags;
  cache->size = ALIGN(cache->object_size, cache->align);
  struct quarry_cache_config config = {.name = cache->name,
                                       .size = cache->object_size,
                                       .align = cache->align,
                                       .context = cache,
                                       .construct = cache->ctor ? construct : NULL,
                                       .quiesce = flags & SLAB_TYPESAFE_BY_RCU ? quiesce : NULL};
  whole(cache)->implied = slab_want_init_on_alloc(0, cache) ? __GFP_ZERO : 0;
  whole(cache)->wiped = slab_want_init_on_free(cache);
  enum quarry_status status = quarry_cache_create(quarry_heap, &whole(cache)->objects, &config);
  return status == QUARRY_OK ? 0 : status == QUARRY_INVALID ? -EINVAL : -ENOMEM;
}

int __kmem_cache_shutdown(struct kmem_cache *cache) {
  return quarry_cache_destroy(whole(cache)->objects) == QUARRY_OK ? 0 : -EBUSY;
}

void __kmem_cache_release(struct kmem_cache *cache) {}

/* Nonzero if the cache still has a slab. */
int __kmem_cache_shrink(struct kmem_cache *cache) {
  if (quarry_cache_trim(whole(cache)->objects)) quarry_release(quarry_heap, SIZE_MAX);
  return quarry_cache_stat(whole(cache)->objects, QUARRY_BYTES_TOTAL) != 0;
}

static __always_inline void *object_for(struct kmem_cache *cache, gfp_t gfp) {
  struct page_source source = {.gfp = gfp};
  struct quarry_request request = {.host = (uintptr_t)&source};
  return quarry_cache_alloc_with(whole(cache)->objects, &request);
}

static noinline __flatten void *zeroed_object(struct kmem_cache *cache, gfp_t gfp) {
  void *object = object_for(cache, gfp);
  return object ? memset(object, 0, cache->object_size) : NULL;
}

__flatten void *kmem_cache_alloc(struct kmem_cache *cache, gfp_t gfp) {
  may_sleep(gfp);
  gfp |= whole(cache)->implied;
  return gfp & __GFP_ZERO ? zeroed_object(cache, gfp) : object_for(cache, gfp);
}
EXPORT_SYMBOL(kmem_cache_alloc);

void *kmem_cache_alloc_node(struct kmem_cache *cache, gfp_t gfp, int node) {
  return kmem_cache_alloc(cache, gfp);
}
EXPORT_SYMBOL(kmem_cache_alloc_node);

void *kmem_cache_alloc_lru(struct kmem_cache *cache, struct list_lru *lru, gfp_t gfp) {
  return kmem_cache_alloc(cache, gfp);
}
EXPORT_SYMBOL(kmem_cache_alloc_lru);

/* All or none. */
int kmem_cache_alloc_bulk(struct kmem_cache *cache, gfp_t gfp, size_t count, void **objects) {
  struct page_source source = {.gfp = gfp};
  struct quarry_request request = {.host = (uintptr_t)&source};
  may_sleep(gfp);
  size_t got = quarry_cache_alloc_many(whole(cache)->objects, objects, count, &request);
  if (got < count) {
    quarry_cache_free_many(whole(cache)->objects, objects, got);
    return 0;
  }
  if ((gfp | whole(cache)->implied) & __GFP_ZERO)
    for (size_t i = 0; i < count; i++) memset(objects[i], 0, cache->object_size);
  return count;
}
EXPORT_SYMBOL(kmem_cache_alloc_bulk);

static noinline void wipe_and_free(struct kmem_cache *cache, void *object) {
  wipe(object);
  quarry_cache_free(whole(cache)->objects, object);
}

__flatten void kmem_cache_free(struct kmem_cache *cache, void *object) {
  if (unlikely(whole(cache)->wiped)) return wipe_and_free(cache, object);
  quarry_cache_free(whole(cache)->objects, object);
}
EXPORT_SYMBOL(kmem_cache_free);

/* With no cache, this is kfree_bulk. */
void kmem_cache_free_bulk(struct kmem_cache *cache, size_t count, void **objects) {
  if (!cache) {
    for (size_t i = 0; i < count; i++) kfree(objects[i]);
    return;
  }
  if (whole(cache)->wiped)
    for (size_t i = 0; i < count; i++) wipe(objects[i]);
  quarry_cache_free_many(whole(cache)->objects, objects, count);
}
EXPORT_SYMBOL(kmem_cache_free_bulk);

#ifdef CONFIG_PRINTK
/* For kmem_dump_obj. Its address may be stale, and a lookup of that could race with the shrinker.
 */
void __kmem_obj_info(struct kmem_obj_info *info, void *address, struct slab *slab) {
  info->kp_ptr = address;
  info->kp_slab = slab;
}
#endif

/* Start-up */

void __init kmem_cache_init(void) {
  static struct slab_cache caches = {
      .common = {.name = "kmem_cache", .object_size = sizeof caches, .align = 8, .refcount = -1}};
  kmalloc_implies = want_init_on_alloc(0) ? __GFP_ZERO : 0;
  /* NULL, ZERO_SIZE_PTR and a large block all lie in the first 32 bytes of a page. */
  ordinary_bits = want_init_on_free() ? 0 : PAGE_SIZE - 32;
  quarry_heap_init();
  if (__kmem_cache_create(&caches.common, 0)) panic("quarry: no memory for the first cache");
  kmem_cache = &caches.common;
  list_add(&kmem_cache->list, &slab_caches);
  slab_state = UP;
}

void __init kmem_cache_init_late(void) { slab_state = FULL; }
