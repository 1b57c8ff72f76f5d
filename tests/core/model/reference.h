/* What a heap must contain, kept in the plainest way: a list of regions, a sorted list of blocks.
 */
#ifndef MODEL_REFERENCE_H
#define MODEL_REFERENCE_H

#include "documented.h"

struct region {
  char *base;
  size_t size;
  bool is_piece;
};

enum { MOST_PIECES = 200 };

struct cache {
  quarry_cache_t *handle; /* NULL if this entry is not in use */
  struct quarry_cache_config config;
  size_t live;
  uint64_t failed_allocs;
};

struct block {
  char *base;
  size_t size;         /* writable */
  unsigned char fill;  /* what each of those bytes holds */
  struct cache *cache; /* NULL for a plain block */
};

struct reference {
  quarry_t *heap;
  uint64_t usable; /* what the regions gave the pool */
  size_t region_count, block_count;
  size_t piece_count, lent; /* pieces count as regions too */
  uint64_t failed_allocs;
  struct cache caches[4];
  const struct cache *unknown; /* may have handed out objects that are not recorded yet */
  struct region regions[MOST_REGIONS + MOST_PIECES];
  struct block blocks[4096];
};

/* The first region that shares a byte with a range, and the block that holds an address; or NULL.
 */
const struct region *reference_region(const struct reference *r, const char *base, size_t size);
const struct block *reference_block(const struct reference *r, const char *address);

/* How many blocks start below an address. */
size_t reference_rank(const struct reference *r, const char *address);

/* Checks a block that was just handed out against its request, fills it and records it. */
void reference_add(struct reference *r, char *base, const struct quarry_request *request,
                   struct cache *cache, unsigned char fill);
void reference_remove(struct reference *r, const char *base);

bool reference_meets(const char *base, const struct quarry_request *request);
size_t reference_alignment(const struct quarry_request *request);

/* Requires that check, stat and walk agree with the reference. */
void reference_compare(const struct reference *r);

/* Requires that promise 2 allows a well-formed request to fail now; for an object, it has the
 * cache's size and alignment. In null.c. */
void reference_justify_null(const struct reference *r, const struct quarry_request *request,
                            const struct cache *cache);

/* Requires that no piece could be given back. In null.c. */
void reference_justify_pieces(const struct reference *r);

#endif
