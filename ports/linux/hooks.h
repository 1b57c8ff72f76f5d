/* What Linux's debugging options want to hear of each allocation and free. Without them, all of
 * this compiles to nothing. */
#ifndef QUARRY_LINUX_HOOKS_H
#define QUARRY_LINUX_HOOKS_H

#include <linux/debugobjects.h>
#include <linux/fault-inject.h>
#include <linux/kmemleak.h>

#include "heap.h"

/* False if the allocation is to fail. Early boot does not sleep, whatever its flags say. */
static __always_inline bool before_alloc(struct kmem_cache *cache, gfp_t gfp) {
  gfp &= gfp_allowed_mask;
  might_alloc(gfp);
  return !(IS_ENABLED(CONFIG_FAILSLAB) && should_failslab(cache, gfp));
}

static __always_inline void after_alloc(struct kmem_cache *cache, gfp_t gfp, void *object) {
  kmemleak_alloc_recursive(object, cache->object_size, 1, cache->flags, gfp & gfp_allowed_mask);
}

#define WATCHES_FREES                                                                              \
  (IS_ENABLED(CONFIG_LOCKDEP) || IS_ENABLED(CONFIG_DEBUG_OBJECTS_FREE) ||                          \
   IS_ENABLED(CONFIG_DEBUG_KMEMLEAK))

/* The flags are those of the block's cache, if the caller has named one. What is not a live block
 * is left for the free to report. */
static __always_inline void before_free(struct heap *heap, const void *block, slab_flags_t flags) {
  struct quarry_block found;
  if (!WATCHES_FREES || !quarry_lookup(heap->quarry, block, &found) || found.base != block) return;
  kmemleak_free_recursive(block, flags);
  debug_check_no_locks_freed(block, found.size);
  if (!(flags & SLAB_DEBUG_OBJECTS)) debug_check_no_obj_freed(block, found.size);
}

#endif
