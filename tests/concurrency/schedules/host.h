/* A kernel as the scenarios see it: calls of Quarry whose every answer is checked. A block that has
 * been allocated lies on a shelf, from which any CPU may take it. */
#ifndef SCHEDULES_HOST_H
#define SCHEDULES_HOST_H

#include "sim.h"

#include "quarry.h"

#define PAGE ((size_t)SIM_PAGE)
#define SLAB (8 * PAGE)

struct block {
  char *base;
  size_t size;
  unsigned serial;
  struct clock shelved;
};

extern quarry_t *host_heap;

/* Where the first region starts. The memory below it is for more regions. */
#define HOST_BASE (sim_memory + SIM_MEMORY / 2)

/* Makes a heap with this many slabs and at most a few lone pages free. */
void host_boot(unsigned cpus, size_t slabs);

/* As sim_race, and counts what the heap did meanwhile. */
void host_race(unsigned cpus, void (*body)(void));

/* Frees all blocks, and requires that the heap is sound and that the pool has every page back. */
void host_finish(void);

/* NULL if the heap said so. The block is not on the shelf yet. */
struct block *host_alloc(size_t size);
struct block *host_alloc_with(const struct quarry_request *request);
void host_realloc(struct block *block, size_t size);
void host_free(struct block *block);

/* Both pass NULL through. */
struct block *host_shelve(struct block *block);
struct block *host_take(void);

/* Allocates onto the shelf until NULL, on random CPUs below `cpus`. */
size_t host_fill(size_t size, unsigned cpus);

/* Frees up to count blocks from the shelf, on random CPUs below `cpus`. */
void host_scatter(size_t count, unsigned cpus);

/* Requires that quarry_lookup finds a block from a random address in it. */
void host_find(const struct block *block);

/* Each requires that its call reports exactly one fault, and returns it. */
enum quarry_status host_bad_free(void *address);
enum quarry_status host_bad_realloc(void *address);

/* Looks up an address that nobody holds. Whatever is found must turn out to have been allocated
 * since host_forget_past. */
void host_stale_lookup(const void *address);
void host_forget_past(void);

#endif
