/* The life of a kmem_cache: the hooks that mm/slab_common.c has for it in every version. */
#include <linux/rcupdate.h>
#include <asm/dma.h>

#include "heap.h"

/* Under init_on_alloc, SLUB's slabs are made of zeroed pages. Ours may have served another cache,
 * and an object that keeps its contents is not zeroed when it is allocated. */
static bool must_start_zeroed(struct kmem_cache *cache) {
  return want_init_on_alloc(0) && !slab_want_init_on_alloc(0, cache);
}

static void construct(void *context, void *object) {
  struct kmem_cache *cache = context;
  if (must_start_zeroed(cache)) memset(object, 0, cache->size);
  if (cache->ctor) cache->ctor(object);
}

static void quiesce(void *context) { synchronize_rcu(); }

static uintptr_t end_of_zone(const struct heap *heap) {
  if (heap->gfp & GFP_DMA) return (uintptr_t)__va(PFN_PHYS(MAX_DMA_PFN));
  if (heap->gfp & GFP_DMA32) return (uintptr_t)__va(PFN_PHYS(MAX_DMA32_PFN));
  return 0;
}

/* The cache has its name, object_size, align and ctor. */
int quarry_open_cache(struct kmem_cache *cache, slab_flags_t flags) {
  struct heap *heap = heap_for(flags);
  int error = quarry_start_heap(heap);
  if (error) return error;

  cache->flags = flags;
  cache->align &= -cache->align; /* SLUB takes any multiple of 8, and keeps no more of it */
  cache->size = ALIGN(cache->object_size, cache->align);
  cache->inuse = cache->size;
  cache->allocflags = slab_want_init_on_alloc(0, cache) ? __GFP_ZERO : 0;
  struct quarry_cache_config config = {
      .name = cache->name,
      .size = cache->object_size,
      .align = cache->align,
      .context = cache,
      .construct = cache->ctor || must_start_zeroed(cache) ? construct : NULL,
      .quiesce = flags & SLAB_TYPESAFE_BY_RCU ? quiesce : NULL,
      .below = end_of_zone(heap)};
  quarry_cache_t *objects;
  enum quarry_status status = quarry_cache_create(heap->quarry, &objects, &config);
  if (status == QUARRY_TOO_SMALL) return -ENOMEM;
  if (status != QUARRY_OK) {
    pr_err("quarry: cache %s: size and alignment must be from 1 B to 1 MiB\n", cache->name);
    return -EINVAL;
  }
  cache->min_partial = (uintptr_t)objects;
  return 0;
}

int __kmem_cache_shutdown(struct kmem_cache *cache) {
  return quarry_cache_destroy(objects_of(cache)) == QUARRY_OK ? 0 : -EBUSY;
}

void __kmem_cache_release(struct kmem_cache *cache) {}

/* Nonzero if the cache still has a slab. */
int __kmem_cache_shrink(struct kmem_cache *cache) {
  quarry_cache_trim(objects_of(cache));
  quarry_release_heap(heap_for(cache->flags));
  return quarry_cache_stat(objects_of(cache), QUARRY_BYTES_TOTAL) != 0;
}

/* ---- Start-up ---- */

/* Makes the cache that holds every other struct kmem_cache, without SLUB's array of nodes. */
void __init quarry_start_caches(void) {
  static struct kmem_cache caches;
  create_boot_cache(&caches, "kmem_cache", offsetof(struct kmem_cache, node), SLAB_HWCACHE_ALIGN, 0,
                    0);
  kmem_cache = &caches;
  list_add(&caches.list, &slab_caches);
  setup_kmalloc_cache_index_table();
}

/* These stay empty, as calls.h explains, and /proc/slabinfo should not suggest that kmalloc is. */
void __init quarry_hide_kmalloc_caches(void) {
  for (int i = 0; i <= KMALLOC_SHIFT_HIGH; i++) {
    struct kmem_cache *cache = kmalloc_caches[KMALLOC_NORMAL][i];
    if (cache) list_del_init(&cache->list);
  }
}

void __init kmem_cache_init_late(void) { slab_state = FULL; }

/* ---- What Linux tells of caches and objects ---- */

#ifdef CONFIG_PRINTK
/* For kmem_dump_obj. Its address may be stale, and a lookup of that could race with a release. */
void __kmem_obj_info(struct kmem_obj_info *info, void *address, struct slab *slab) {
  info->kp_ptr = address;
  info->kp_slab = slab;
}
#endif

#ifdef SLAB_SUPPORTS_SYSFS
/* There is no /sys/kernel/slab. */
void sysfs_slab_unlink(struct kmem_cache *cache) {}
void sysfs_slab_release(struct kmem_cache *cache) { slab_kmem_cache_release(cache); }
#endif

#ifdef CONFIG_SLUB_DEBUG
/* Of all that this option has, only /proc/slabinfo is not SLUB's own. */
DEFINE_STATIC_KEY_FALSE(slub_debug_enabled);

#ifdef CONFIG_DEBUG_FS
void debugfs_slab_release(struct kmem_cache *cache) {}
#endif

/* Slabs differ in length, so they are counted in units of the shortest that there could be. */
void get_slabinfo(struct kmem_cache *cache, struct slabinfo *info) {
  quarry_cache_t *objects = objects_of(cache);
  info->active_objs = quarry_cache_stat(objects, QUARRY_BLOCKS_LIVE);
  info->num_objs = info->active_objs + quarry_cache_stat(objects, QUARRY_BYTES_FREE) / cache->size;
  info->cache_order = get_order(cache->size);
  size_t unit = PAGE_SIZE << info->cache_order;
  info->objects_per_slab = unit / cache->size;
  info->num_slabs = DIV_ROUND_UP(quarry_cache_stat(objects, QUARRY_BYTES_TOTAL), unit);
  info->active_slabs = info->num_slabs;
}
#endif
