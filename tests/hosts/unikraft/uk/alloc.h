#pragma once
#include <stddef.h>

typedef size_t __sz;
typedef ptrdiff_t __ssz;

#define __containerof(pointer, type, member) ((type *)((char *)(pointer)-offsetof(type, member)))

struct uk_alloc_stats {
  long tot_nb_allocs, tot_nb_frees, cur_nb_allocs, cur_mem_use, nb_enomem;
};

struct uk_alloc {
  void *(*malloc)(struct uk_alloc *, __sz size);
  void *(*calloc)(struct uk_alloc *, __sz count, __sz size);
  void *(*realloc)(struct uk_alloc *, void *block, __sz size);
  void *(*memalign)(struct uk_alloc *, __sz align, __sz size);
  int (*posix_memalign)(struct uk_alloc *, void **result, __sz align, __sz size);
  void (*free)(struct uk_alloc *, void *block);
  void *(*palloc)(struct uk_alloc *, unsigned long pages);
  void (*pfree)(struct uk_alloc *, void *first, unsigned long pages);
  __ssz (*availmem)(struct uk_alloc *), (*maxalloc)(struct uk_alloc *);
  long (*pavailmem)(struct uk_alloc *), (*pmaxalloc)(struct uk_alloc *);
  int (*addmem)(struct uk_alloc *, void *base, __sz size);
#if CONFIG_LIBUKALLOC_IFSTATS
  struct uk_alloc_stats _stats;
#endif
};

/* The allocator that was registered first. */
extern struct uk_alloc *_uk_alloc_head;
