/* A kernel as the scenarios see it: calls of Quarry whose every answer is checked. A block that has
 * been allocated lies on a shelf, from which any CPU may take it. */
#ifndef SCHEDULES_HOST_H
#define SCHEDULES_HOST_H

#include "sim.h"

#include "quarry.h"

#define PAGE ((size_t)SIM_PAGE)

/* What to allocate: plain blocks, or a cache's objects. */
struct kind {
  size_t size;
  quarry_cache_t *cache;
  bool constructed; /* its first word is the constructor's */
  uintptr_t below;  /* the cache's limit */
};
#define PLAIN(bytes) ((struct kind){.size = (bytes)})

struct block {
  char *base;
  struct kind kind;
  unsigned serial;
  struct clock shelved;
};

extern quarry_t *host_heap;
extern unsigned host_cpus;

/* Where the first region starts. The memory below it is for more regions, or for pieces. */
#define HOST_BASE (sim_memory + SIM_MEMORY / 2 + 32 * PAGE)

/* Makes a heap of about so many pages, for so many CPUs or (for 0) for two to four. */
enum { HOST_PAGES = 128 };
void host_boot_with(unsigned cpus, size_t pages, struct quarry_config config);

/* A small heap has shallow magazines and keeps no slab, and a full one parks nothing. This one acts
 * as a roomy one does, however full it gets: it counts on a host, which will refuse when asked. */
void host_boot_hopeful(unsigned cpus, struct quarry_config config);

/* Either of those. */
void host_boot(unsigned cpus);

/* Takes the pool's pages for good, but for a run of so many. What the CPUs have parked stays. */
void host_squeeze(size_t pages);

/* As sim_race, and counts what the heap did meanwhile. */
void host_race(void (*body)(void));

/* Frees all blocks, ends all caches, and requires that the heap is sound and has lost nothing. */
void host_finish(void);

/* A kind with no cache if the heap had no room. host_finish ends it, unless host_destroy has. */
struct kind host_create(struct quarry_cache_config config);
enum quarry_status host_destroy(struct kind kind);

/* A constructor, and whether an object is as it left it. */
void host_construct(void *context, void *object);
bool host_is_constructed(const void *object);

/* NULL if the heap said so. The block is not on the shelf yet. */
struct block *host_alloc(struct kind kind);
struct block *host_alloc_with(struct kind kind, struct quarry_request request);
struct block *host_must_alloc(struct kind kind);
void host_realloc(struct block *block, size_t size);
void host_free(struct block *block);

/* Cuts a block of whole pages after size bytes, and returns the second part. */
struct block *host_split(struct block *block, size_t size);

/* In bulk, for a cache. */
enum { HOST_BULK = 6 };
size_t host_alloc_many(struct kind kind, struct block **got, size_t count);
void host_free_many(struct block **given, size_t count);

/* Both pass NULL through. */
struct block *host_shelve(struct block *block);
struct block *host_take(void);

/* Frees up to count blocks from the shelf, on random CPUs. */
void host_scatter(size_t count);

/* Gives each CPU's magazine some depth and blocks, and leaves a few of its blocks on the shelf. */
void host_warm(struct kind kind);

/* Requires that quarry_lookup finds a block from a random address in it. */
void host_find(const struct block *block);

/* Frees a bad address by one of the calls that take it, which must report exactly one fault. */
enum quarry_status host_bad_free(struct kind kind, void *address);

/* Looks up an address that nobody holds. Whatever is found must turn out to have been allocated
 * since host_forget_past. */
void host_stale_lookup(const void *address);
void host_forget_past(void);

/* calls.c: what many scenarios choose at random. */
struct kind any_kind(void);
struct kind blocks_or_objects(size_t size); /* it may make a cache */
void use_a_block(void);                     /* looks up one from the shelf, and frees it */
void any_call(void);                        /* of those that use plain blocks */
void any_sweep(void);                       /* of those that see every CPU */

/* lender.c: a heap on pieces from below HOST_BASE, which are unmapped while the host has them. */
struct lender {
  void (*inside)(void);  /* in a race, both hooks call this */
  bool (*refuses)(void); /* asked for each request */
  char *top;             /* every piece lies just under this; if it is NULL, the seed chooses */
  bool ignores_below;    /* otherwise a piece lies under its request's limit too */
  bool wipes;            /* the heap does, so no piece may come back with anything written in it */
};
void lender_boot(struct lender lender);

extern char *lender_latest;          /* the piece that it has lent last */
extern unsigned long lender_returns; /* how many pieces came back during races, over all seeds */

/* After host_finish: requires that a release gives back every piece that held blocks. */
void lender_finish(void);

#endif
