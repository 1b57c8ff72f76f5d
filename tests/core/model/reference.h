/* What a heap must contain, kept in the plainest way: a list of regions, a sorted list of blocks.
 */
#ifndef MODEL_REFERENCE_H
#define MODEL_REFERENCE_H

#include "documented.h"

struct region {
  char *base;
  size_t size;
};

struct block {
  char *base;
  size_t size;        /* writable */
  unsigned char fill; /* what each of those bytes holds */
};

struct reference {
  quarry_t *heap;
  size_t region_count, block_count;
  uint64_t failed_allocs;
  struct region regions[MOST_REGIONS];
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
                   unsigned char fill);
void reference_remove(struct reference *r, const char *base);

bool reference_meets(const char *base, const struct quarry_request *request);
size_t reference_alignment(const struct quarry_request *request);

/* Requires that check, stat and walk agree with the reference. */
void reference_compare(const struct reference *r);

/* Requires that promise 2 allows a well-formed request to fail now. In null.c. */
void reference_justify_null(const struct reference *r, const struct quarry_request *request);

#endif
