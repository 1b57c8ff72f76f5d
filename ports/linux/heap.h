/* What the back end's files share. */
#ifndef QUARRY_LINUX_HEAP_H
#define QUARRY_LINUX_HEAP_H

#include <linux/mm.h>
#include <linux/slab.h>

#include "../slab.h"
#include "quarry.h"

extern quarry_t *quarry_heap;

/* What a pointer to a struct kmem_cache points to. */
struct slab_cache {
  struct kmem_cache common;
  quarry_cache_t *objects;
  gfp_t implied; /* __GFP_ZERO, under init_on_alloc */
  bool wiped;    /* under init_on_free */
};

static __always_inline struct slab_cache *whole(struct kmem_cache *cache) {
  return container_of(cache, struct slab_cache, common);
}

/* What the host word of a request points to. */
struct page_source {
  gfp_t gfp;
  unsigned refused; /* the last ask was, so Quarry now asks for the least that will do */
};

void quarry_heap_init(void);

/* Large blocks come straight from the page allocator. */
void *quarry_large_alloc(size_t size, gfp_t gfp, int node);
void quarry_large_free(const void *block);

/* Quarry's own pages are never compound, and neither is a large block that has been freed. */
static __always_inline bool is_large(const void *block) {
  return PAGE_ALIGNED(block) && block >= (void *)PAGE_OFFSET && block < high_memory &&
         PageHead(virt_to_page(block));
}

#endif
