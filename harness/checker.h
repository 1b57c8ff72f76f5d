/* Checks the blocks that an allocator hands out: alignment, bounds, overlap and contents.
 *
 * Freestanding. Any CPU or interrupt handler may call at any time: it takes no lock, and its
 * atomics are all relaxed, so it orders nothing and hides none of the allocator's races from TSan.
 * Overlap is exact to the byte. */
#ifndef HARNESS_CHECKER_H
#define HARNESS_CHECKER_H

#include <stddef.h>
#include <stdint.h>

enum { CHECKER_MAX_RANGES = 64 };

enum check_result {
  CHECK_OK,
  CHECK_MISALIGNED,
  CHECK_OUT_OF_BOUNDS,
  CHECK_OVERLAP,
  CHECK_CLOBBERED,
};

struct checker_range {
  uintptr_t base;
  size_t size;
  uint32_t *pages; /* for each page: covered by one block, or how many lie partly in it */
  uint32_t *bytes; /* a bit for each byte of the pages that are partly covered */
};

/* Starts as all zeroes. A block is filled with a pattern at both ends and sampled in between. */
struct checker {
  size_t edge;   /* bytes filled at each end; 0 means 2,048, which fills a page whole */
  size_t stride; /* bytes between samples, a multiple of 8; 0 means 4,096 */
  unsigned count;
  struct checker_range ranges[CHECKER_MAX_RANGES];
};

/* The shadow memory that a range needs: about an eighth of it. Only the parts that stand for small
 * blocks, or for the ends of large ones, are ever touched. */
size_t checker_shadow_size(size_t size);

/* Lets blocks lie in [base, base + size). The shadow must be zeroed and aligned to 4, and is zero
 * again whenever no block is claimed. One CPU may add a range while others check blocks. */
void checker_add_range(struct checker *checker, const void *base, size_t size, void *shadow);

/* Call after each allocation: checks the block, records it and fills it. After a failure the block
 * is unwritten and must not be released; after CHECK_OVERLAP the records are no longer exact. */
enum check_result checker_claim(struct checker *checker, void *block, size_t size, size_t align);

/* Call before each free, on any CPU: checks the contents of a claimed block and forgets it. */
enum check_result checker_release(struct checker *checker, const void *block, size_t size);

/* The offset of the first byte of a claimed block that has changed, or size if none has. */
size_t checker_first_change(const struct checker *checker, const void *block, size_t size);

/* As claim and release, for a caller that looks after the contents itself. */
enum check_result checker_mark(struct checker *checker, const void *block, size_t size,
                               size_t align);
void checker_unmark(struct checker *checker, const void *block, size_t size);

/* Completes the sentence "the block ...". */
const char *check_result_text(enum check_result result);

#endif
