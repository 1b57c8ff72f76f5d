/* Comes first in the back end's files and in mm/slab_common.c.
 *
 * Under SLUB, slab_common.c builds kmalloc from SLUB's caches. Under CONFIG_SLOB it leaves kmalloc
 * to the back end, and its struct kmem_cache has the common fields alone, which is what Quarry
 * needs. No other file depends on the difference, except that it passes a constant-size kmalloc to
 * kmalloc_trace. So one tree's objects link with either allocator. */
#undef CONFIG_SLUB
#define CONFIG_SLOB 1
