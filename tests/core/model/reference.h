/* What a heap must contain, kept in the plainest way: a list of regions, a sorted list of blocks.
 */
#ifndef MODEL_REFERENCE_H
#define MODEL_REFERENCE_H

#include "documented.h"

struct region {
  char *base;
  size_t size;
  bool is_piece;
  unsigned long call; /* the number of the one that borrowed it */
};

enum { MOST_PIECES = 200 };

struct cache {
  quarry_cache_t *handle; /* NULL if this entry is not in use */
  struct quarry_cache_config config;
  size_t live;
  size_t constructed; /* and not yet destructed, if it has a destructor */
  uint64_t held;      /* its BYTES_TOTAL when last seen, if it is type-stable */
  uint64_t failed_allocs;
  bool is_settled; /* see reaping.c */
};

struct block {
  char *base;
  size_t size;         /* writable */
  unsigned char fill;  /* what each of those bytes holds */
  struct cache *cache; /* NULL for a plain block */
};

struct reference {
  quarry_t *heap;
  struct quarry_config config;
  uint64_t usable; /* what the regions gave the pool */
  size_t region_count, block_count;
  size_t piece_count, lent; /* pieces count as regions too */
  uint64_t failed_allocs;
  struct cache caches[4];
  const struct cache *unknown; /* may have handed out objects that are not recorded yet */
  bool freed_too_late;         /* a hook has, when the call may have made its last attempt */
  size_t guard_bytes;          /* as the running realloc found them, if there is a reserve */
  struct region regions[MOST_REGIONS + MOST_PIECES];
  struct block blocks[4096];
};

/* The first region that shares a byte with a range, and the block that holds an address; or NULL.
 */
const struct region *reference_region(const struct reference *r, const char *base, size_t size);
const struct block *reference_block(const struct reference *r, const char *address);

/* How many blocks start below an address. */
size_t reference_rank(const struct reference *r, const char *address);

/* Whether it serves only blocks of at least half its size. */
bool reference_is_large(const struct reference *r, const struct region *region);

/* The usable size of a new plain block, in a build that does not pad. */
size_t reference_size(const struct reference *r, const struct quarry_request *request);

static inline size_t whole_pages(size_t size) { return (size + PAGE - 1) & -PAGE; }

static inline bool has_hooks(const struct cache *cache) {
  return cache && (cache->config.construct || cache->config.quiesce);
}

/* Checks a block that was just handed out against its request, fills it and records it. */
void reference_add(struct reference *r, char *base, const struct quarry_request *request,
                   struct cache *cache, unsigned char fill);
void reference_remove(struct reference *r, const char *base);

bool reference_meets(const char *base, const struct quarry_request *request);
size_t reference_alignment(const struct quarry_request *request);

/* Requires that check, stat and walk agree with the reference. */
void reference_compare(const struct reference *r);

/* Requires that promise 2 allows a well-formed request to fail now; for an object, it has the
 * cache's size, alignment and limit. In null.c. */
void reference_justify_null(const struct reference *r, const struct quarry_request *request,
                            const struct cache *cache);

/* Requires that no piece could be given back. In null.c. */
void reference_justify_pieces(const struct reference *r);

/* Of the pages that a padded build keeps after live blocks. In null.c. */
size_t reference_guard_bytes(const struct reference *r);

/* Whether some slab has given up a page. It can miss one, but never imagines one. In null.c. */
bool reference_sees_hole(const struct reference *r);

#endif
