/* Quarry: a memory allocator for multi-CPU kernels.
 *
 * Every call may be made on any CPU and from an interrupt handler (not an NMI), and leaves the
 * interrupt state as it found it. Structs and enums grow only at the end, and a zero field means
 * "the default": fill them with designated initialisers. */
#ifndef QUARRY_H
#define QUARRY_H

#include <stdbool.h>
#include <stddef.h>

/* Without -ffreestanding, gcc's <stdint.h> defers to a C library, and xv6 for x86 has none. */
#if defined(__i386__) && defined(__has_include)
#if __has_include(<stdint-gcc.h>) && !__has_include(<gnu/stubs-32.h>)
#define QR_STDINT <stdint-gcc.h>
#endif
#endif
#ifdef QR_STDINT
#include QR_STDINT
#else
#include <stdint.h>
#endif

#ifdef __cplusplus
extern "C" {
#endif

#define QUARRY_VERSION 300 /* 10000 * major + 100 * minor + patch */

/* The argument of quarry_port_fence, which makes other CPUs execute a barrier, for all CPUs. */
#define QUARRY_EVERY_CPU (~0u)

typedef struct quarry quarry_t;
typedef struct quarry_cache quarry_cache_t;

enum quarry_status {
  QUARRY_OK,
  QUARRY_INVALID,          /* an argument makes no sense */
  QUARRY_TOO_SMALL,        /* the region is too small, or the heap has no space for a cache */
  QUARRY_OVERLAP,          /* the heap already has part of the region */
  QUARRY_TOO_MANY,         /* the heap already has 512 regions */
  QUARRY_FOREIGN,          /* the address is in no region or piece */
  QUARRY_INTERIOR,         /* the address is inside a live block, past its start */
  QUARRY_NOT_LIVE,         /* no live block is there: freed already, or never allocated */
  QUARRY_CORRUPT,          /* the bookkeeping contradicts itself */
  QUARRY_OVERFLOW,         /* debug build: a write past the requested size */
  QUARRY_WRITE_AFTER_FREE, /* debug build: a write to a freed block */
  QUARRY_BUSY,             /* the cache still has a live object */
  QUARRY_WRONG_CACHE,      /* the block is live, but is no object of this cache */
};

enum {
  QUARRY_ZERO = 1,      /* zero the whole block */
  QUARRY_RECLAIM = 2,   /* ask the host's reclaim hook before failing */
  QUARRY_TRY = 4,       /* stop no other CPU, and call no hook but an object's constructor */
  QUARRY_URGENT = 8,    /* may use the reserve */
  QUARRY_NO_DRAIN = 16, /* stop no other CPU, but do call the hooks */
};

enum quarry_metric {
  QUARRY_BYTES_TOTAL,    /* the sizes of all regions and pieces, as given */
  QUARRY_BYTES_LIVE,     /* the sizes that quarry_lookup reports, summed */
  QUARRY_BYTES_FREE,     /* in the pool, in slabs, and parked by CPUs */
  QUARRY_BYTES_OVERHEAD, /* bookkeeping, and the odd bytes at the ends of slabs and regions */
  QUARRY_BLOCKS_LIVE,
  QUARRY_FAILED_ALLOCS,   /* well-formed requests that got NULL */
  QUARRY_POOL_FREE,       /* bytes free in the page pool */
  QUARRY_POOL_LEAST_FREE, /* the least that POOL_FREE has been; a new region does not raise it */
  QUARRY_POOL_LARGEST,    /* a size that quarry_alloc can serve from the pool now */
};

struct quarry_request {
  size_t size;
  size_t align;       /* a power of two; it may exceed size, and only ever raises the alignment */
  uintptr_t below;    /* the whole block lies under this address */
  unsigned flags;     /* any of the flags above, but not both QUARRY_RECLAIM and QUARRY_TRY */
  const void *caller; /* a wrapper's own caller, for the debug build to record */
  uintptr_t host;     /* the host's own word, such as GFP flags; it is only handed to the hooks */
};

/* Where a call came from. Only the debug build fills it. */
struct quarry_site {
  const void *caller;
  unsigned cpu;
};

struct quarry_block {
  void *base;
  size_t size; /* writable bytes; in the debug build and under ASan, the size requested */
  struct quarry_site allocated, freed;
};

struct quarry_fault {
  enum quarry_status why;
  const void *address;
  struct quarry_block block; /* the block at that address; base is NULL if none is known */
};

struct quarry_config {
  unsigned cpus;        /* the most that will ever call; 0 means 1 */
  size_t page_tag_size; /* bytes of the host's own for each 4 KB page */
  void *context;        /* handed to the hooks */

  /* Told of each fault, with no lock held. When it returns, the bad call has done nothing.
   * Without it, a fault goes to quarry_port_panic. */
  void (*on_fault)(void *context, const struct quarry_fault *fault);

  /* Asked for memory when a QUARRY_RECLAIM request fails with every CPU drained. It runs with no
   * lock held and interrupts as the caller had them, and may allocate, free or add a region. True
   * means try again; attempt counts from 0. */
  bool (*reclaim)(void *context, const struct quarry_request *request, unsigned attempt);

  /* Sizes up to 4 KB round up by at most a quarter, or to a multiple of 16, and not to a power of
   * two. The alignments that quarry_alloc promises stay. */
  bool fine_classes;

  /* Pages from the host's own page allocator. Set both hooks or neither.
   *
   * get_pages is asked for a piece when the pool cannot serve a request, before other CPUs are
   * disturbed. It is first asked for a multiple of granule (a power of two from 4 KB; 0 means
   * 256 KB), and after NULL for the fewest pages that would do. align is a power of two from 4 KB.
   * One allocation may ask several times: for bookkeeping, and after giving pieces back.
   * It runs with no lock held and interrupts as the caller had them, and may call the heap.
   *
   * put_pages gets exactly one such piece back, with no lock held: from quarry_release, or from any
   * call that may call get_pages. No free calls it. If it would have to sleep, queue the piece. */
  size_t granule;
  void *(*get_pages)(void *context, size_t size, size_t align,
                     const struct quarry_request *request);
  void (*put_pages)(void *context, void *base, size_t size);

  /* Bytes of the pool that only QUARRY_URGENT requests may take. It is a count, and promises no
   * contiguous or low pages. Not for a heap that borrows. */
  size_t reserve;

  /* While fewer than low_water bytes are free in the pool, an allocation that needs pages from it
   * first calls on_low, and then goes on as without it. The hook runs with no lock held and
   * interrupts as the caller had them, perhaps on several CPUs at once. It may free or wake a
   * thread, and allocate only with QUARRY_TRY. It should take the host's own locks only if the
   * request has QUARRY_RECLAIM. Set both or neither. Not for a heap that borrows. */
  size_t low_water;
  void (*on_low)(void *context, const struct quarry_request *request);

  /* Zero each block when it is freed, and whatever a realloc leaves behind. An object of a cache
   * with a hook is zeroed only when its slab is given up. Bookkeeping is zeroed when its pages go
   * back. A bad free changes nothing, and a large block is zeroed with interrupts as the caller had
   * them. Every free then takes the slow path. In the debug build, junk takes the zeroes' place. */
  bool wipe;
};

struct quarry_cache_config {
  const char *name; /* copied, up to 31 bytes; may be NULL */
  size_t size;      /* 1 B to 1 MiB; objects take this, rounded up to align */
  size_t align;     /* a power of two, up to 1 MiB; 0 means 8 */
  void *context;    /* handed to the hooks */

  /* Runs on each object before it is first handed out, with no lock held and interrupts as the
   * caller had them. It may allocate from another cache. Quarry never writes to a constructed
   * object, so a freed one comes back as it was left. */
  void (*construct)(void *context, void *object);

  /* Makes the cache type-stable, for lock-free readers: its memory changes use only in
   * quarry_cache_trim and quarry_cache_destroy. They call this, with no lock held, after taking
   * the slabs out of use and before giving them up. It should wait for the readers. */
  void (*quiesce)(void *context);

  /* Runs once on each object that construct has run on, before its memory changes use and after
   * quiesce. It runs with no lock held: in a trim, or in any allocation without QUARRY_TRY, but
   * never in a free. It may free to other caches. It needs construct. */
  void (*destruct)(void *context, void *object);

  /* Every object lies wholly under this address; 0 means anywhere. */
  uintptr_t below;
};

/* Makes a heap of [base, base + size), which must be writable and may hold garbage. The bookkeeping
 * goes at its top. A NULL config is one CPU. Calls nothing of the port.
 * Fails, having written nothing, with TOO_SMALL, or with INVALID for a bad config or a region that
 * wraps around or has 4 TiB. Costs a step for each page. */
enum quarry_status quarry_init(quarry_t **heap, void *base, size_t size,
                               const struct quarry_config *config);

/* Gives the heap one more region, at any time and address. No block spans two regions, even if they
 * touch. Fails, having changed nothing, with TOO_SMALL, OVERLAP, TOO_MANY or INVALID. Costs as
 * init, with no lock held. */
enum quarry_status quarry_add_region(quarry_t *heap, void *base, size_t size);

/* A block of at least size bytes. A power of two is aligned to itself, up to 2 MiB; any other size
 * to 16, or to the power of two below it if that is smaller. Above 4 KB it takes whole pages.
 * NULL for size 0, or when nothing fits even after a drain, which takes back all that the CPUs have
 * parked. Costs about the same, amortised, in any heap; only a request that the pool cannot serve
 * pays for a drain. */
void *quarry_alloc(quarry_t *heap, size_t size);

/* As quarry_alloc, under the request's constraints. Also NULL for an align that is no power of
 * two, for an unknown flag, and for QUARRY_TRY with QUARRY_RECLAIM. With below, a small block takes
 * a whole page and the pool's lock. An aligned request is sure to succeed if a free run holds its
 * size plus its alignment; a tighter fit may be missed. A size that no region could ever hold gives
 * NULL with no hook called. */
void *quarry_alloc_with(quarry_t *heap, const struct quarry_request *request);

/* Resizes a block, in place where it can, else by copying it. The request restates the constraints.
 * A NULL block allocates. On NULL the old block is live and intact; size 0 and QUARRY_ZERO both
 * give NULL. A bad block is a fault, as in quarry_free. A block of up to 4 KB that shrinks keeps
 * its class. As a last resort, a block slides into the free pages below it. Moving and sliding are
 * tried one after the other, so memory that another CPU frees in between can be missed. */
void *quarry_realloc(quarry_t *heap, void *block, const struct quarry_request *request);

/* Frees a block, from any CPU. NULL is ignored. Any other address that is not the start of a live
 * block is a fault: FOREIGN, INTERIOR or NOT_LIVE. Up to 32 KB it takes constant amortised time. A
 * larger block takes the pool's lock, and steps that grow with the logarithm of the heap. So does
 * one that had below or an alignment above its size, and whole pages that were split or resized. */
void quarry_free(quarry_t *heap, void *block);

/* Cuts a live plain block of whole pages in two after size bytes, and returns the second part. Both
 * are then live blocks, aligned to a page. NULL, with nothing changed, for NULL or an object, and
 * unless size is a multiple of 4 KB inside the block. It needs no memory. A bad block is a fault,
 * as in quarry_free. A lookup that races with the split may miss the block. */
void *quarry_split(quarry_t *heap, void *block, size_t size);

/* Finds the live block that holds an address; false if there is none. It costs about the same in
 * any heap, and holds up only a CPU that is looking up, or giving away, that page of a slab. */
bool quarry_lookup(quarry_t *heap, const void *address, struct quarry_block *block);

/* The host's page_tag_size bytes for the page that holds an address: zero at first, never touched
 * again by the heap, and aligned for an atomic integer of that size. NULL for an address that the
 * heap never hands out, or if there are no tags. Takes no lock. */
void *quarry_page_tag(quarry_t *heap, const void *address);

/* Drains every CPU, and says how many bytes the pool gained. A type-stable cache keeps its slabs.
 * Stops all CPUs' allocations while it runs. */
size_t quarry_trim(quarry_t *heap);

/* Drains every CPU, and gives wholly free pieces to put_pages until bytes are gone or none is
 * left. Says how many bytes. quarry_lookup and quarry_page_tag of an address that is not live must
 * not race with it. */
size_t quarry_release(quarry_t *heap, size_t bytes);

/* One figure; 0 for an unknown metric. At rest, TOTAL = LIVE + FREE + OVERHEAD exactly. Nothing is
 * counted on the fast path, so LIVE, OVERHEAD and BLOCKS_LIVE walk the heap, a slice at a time, and
 * FREE visits every CPU. POOL_FREE and POOL_LEAST_FREE are one load each, and the rest take the
 * pool's lock. POOL_LARGEST is within a page of the longest free run, the reserve and the tails of
 * large pieces aside. */
uint64_t quarry_stat(quarry_t *heap, enum quarry_metric metric);

/* Starts QUARRY_POOL_LEAST_FREE again from QUARRY_POOL_FREE. */
void quarry_reset_least_free(quarry_t *heap);

/* Audits the bookkeeping, at any time: OK, CORRUPT or, in the debug build, OVERFLOW or
 * WRITE_AFTER_FREE. It walks the whole heap, and stops all CPUs for a slice at a time. A block that
 * is lost, or parked on two CPUs, shows only in the sum of quarry_stat's figures. It compares
 * heap-wide counts only if no other CPU took a lock meanwhile, and cannot tell a wrong hint or
 * statistic. */
enum quarry_status quarry_check(quarry_t *heap);

/* Visits each live block in address order, until visit returns false. The heap must be at rest,
 * and visit must not change it. */
void quarry_walk(quarry_t *heap, bool (*visit)(void *context, const struct quarry_block *block),
                 void *context);

/* Prints the heap's state for people, at any time. write runs with no lock held. Walks the whole
 * heap. */
void quarry_report(quarry_t *heap, void (*write)(void *context, const char *text), void *context);

/* The enumerator's name without its prefix, such as "NOT_LIVE"; "UNKNOWN" for any other value. */
const char *quarry_status_name(enum quarry_status status);

/* Debug build: the nth allocation from now returns NULL, once; 0 cancels. Otherwise nothing. */
void quarry_fail_nth(quarry_t *heap, uint64_t n);

/* Makes a cache of objects of one size, at any time. Fails with INVALID for a NULL argument or a
 * bad config, or TOO_SMALL if the heap has no space. It allocates, so it may call get_pages, and
 * needs a valid CPU number. An unused cache holds no slab. */
enum quarry_status quarry_cache_create(quarry_t *heap, quarry_cache_t **cache,
                                       const struct quarry_cache_config *config);

/* Drains the cache and ends it. BUSY, with the cache still usable, if an object is live; a free
 * that is still running counts as live, as does a slab whose destructor is running. Stops all CPUs'
 * allocations for a moment. */
enum quarry_status quarry_cache_destroy(quarry_cache_t *cache);

/* An object, or NULL, as quarry_alloc. quarry_free, quarry_lookup and quarry_realloc take objects
 * too; realloc moves one to a plain block. */
void *quarry_cache_alloc(quarry_cache_t *cache);

/* The same. The request's size and align do not count. NULL for a below unless the cache's own is
 * at least as low, and for QUARRY_ZERO with a constructor. */
void *quarry_cache_alloc_with(quarry_cache_t *cache, const struct quarry_request *request);

/* As quarry_free. A live block that is no object of this cache is the fault WRONG_CACHE. */
void quarry_cache_free(quarry_cache_t *cache, void *object);

/* Fills objects from the start, and says how many: fewer than count only where
 * quarry_cache_alloc_with would have failed. request may be NULL. */
size_t quarry_cache_alloc_many(quarry_cache_t *cache, void **objects, size_t count,
                               const struct quarry_request *request);

/* Frees each, as quarry_cache_free does. It goes on after a fault that on_fault takes. */
void quarry_cache_free_many(quarry_cache_t *cache, void *const *objects, size_t count);

/* Gives the cache's empty slabs to the pool, from every CPU, and says how many bytes. Stops all
 * CPUs' allocations for a moment. */
size_t quarry_cache_trim(quarry_cache_t *cache);

/* BYTES_TOTAL (its slabs), BYTES_LIVE, BYTES_FREE, BYTES_OVERHEAD, BLOCKS_LIVE or FAILED_ALLOCS,
 * exact at rest; 0 for any other metric. */
uint64_t quarry_cache_stat(quarry_cache_t *cache, enum quarry_metric metric);

#ifdef __cplusplus
}
#endif

#endif
