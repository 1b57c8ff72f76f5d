#include "checker.h"

#include <stdbool.h>

enum { PAGE = 4096, WORD_BITS = 32 };
#define WHOLE_PAGE 0x80000000u

typedef uint64_t __attribute__((may_alias)) word_t;

/* A range may start and end inside a page. */
static size_t pages_spanned(size_t size) { return size / PAGE + 2; }

size_t checker_shadow_size(size_t size) {
  return pages_spanned(size) * (sizeof(uint32_t) + PAGE / 8);
}

void checker_add_range(struct checker *checker, const void *base, size_t size, void *shadow) {
  struct checker_range *range = &checker->ranges[checker->count];
  range->base = (uintptr_t)base;
  range->size = size;
  range->pages = shadow;
  range->bytes = range->pages + pages_spanned(size);
  __atomic_store_n(&checker->count, checker->count + 1, __ATOMIC_RELEASE);
}

static const struct checker_range *range_of(const struct checker *checker, uintptr_t block,
                                            size_t size) {
  unsigned count = __atomic_load_n(&checker->count, __ATOMIC_ACQUIRE);
  for (const struct checker_range *range = checker->ranges; count--; range++) {
    size_t offset = block - range->base;
    if (offset < range->size && size <= range->size - offset) return range;
  }
  return NULL;
}

/* Flips the bits [from, to), and says whether any was set before. */
static bool flip_bits(uint32_t *words, size_t from, size_t to) {
  uint32_t before = 0;
  while (from < to) {
    size_t shift = from % WORD_BITS;
    size_t count = to - from < WORD_BITS - shift ? to - from : WORD_BITS - shift;
    uint32_t mask = ~0u >> (WORD_BITS - count) << shift;
    before |= __atomic_fetch_xor(&words[from / WORD_BITS], mask, __ATOMIC_RELAXED) & mask;
    from += count;
  }
  return before != 0;
}

/* Adds a block to the shadow (sign 1) or takes it out (-1), and says whether its place was taken.
 * Two blocks that overlap both change some one word, so whichever comes second sees the first. */
static bool record(const struct checker_range *range, uintptr_t block, size_t size, int sign) {
  size_t from = block - range->base + range->base % PAGE;
  bool taken = false;
  while (size) {
    size_t count = size < PAGE - from % PAGE ? size : PAGE - from % PAGE;
    uint32_t *page = &range->pages[from / PAGE];
    if (count == PAGE) {
      taken |= __atomic_fetch_xor(page, WHOLE_PAGE, __ATOMIC_RELAXED) != 0;
    } else {
      taken |= __atomic_fetch_add(page, (uint32_t)sign, __ATOMIC_RELAXED) >= WHOLE_PAGE;
      taken |= flip_bits(range->bytes + from / PAGE * (PAGE / WORD_BITS), from % PAGE,
                         from % PAGE + count);
    }
    from += count;
    size -= count;
  }
  return taken;
}

enum check_result checker_mark(struct checker *checker, const void *block, size_t size,
                               size_t align) {
  const struct checker_range *range = range_of(checker, (uintptr_t)block, size);
  if (!range) return CHECK_OUT_OF_BOUNDS;
  if (align && (uintptr_t)block & (align - 1)) return CHECK_MISALIGNED;
  return record(range, (uintptr_t)block, size, 1) ? CHECK_OVERLAP : CHECK_OK;
}

void checker_unmark(struct checker *checker, const void *block, size_t size) {
  const struct checker_range *range = range_of(checker, (uintptr_t)block, size);
  if (range) record(range, (uintptr_t)block, size, -1);
}

/* The pattern for the aligned word that holds an address. No byte of it is 0 or 0xff, the values
 * that a stray write most often leaves. */
static uint64_t pattern(uintptr_t address) {
  uint64_t x = (uint64_t)(address / 8) * 0x9e3779b97f4a7c15u;
  return ((x ^ x >> 32) | 0x0101010101010101u) & ~0x0202020202020202u;
}

/* Every target is little-endian. */
static uint8_t pattern_byte(uintptr_t address) {
  return (uint8_t)(pattern(address) >> address % 8 * 8);
}

/* Fills or compares [at, end); returns the first address that differs, or 0. */
static inline uintptr_t sweep(uintptr_t at, uintptr_t end, bool fill) {
  while (at < end) {
    if (at % 8 == 0 && end - at >= 8) {
      if (fill) *(word_t *)at = pattern(at);
      if (fill || *(word_t *)at == pattern(at)) {
        at += 8;
        continue;
      }
    }
    if (fill) *(uint8_t *)at = pattern_byte(at);
    if (!fill && *(uint8_t *)at != pattern_byte(at)) return at;
    at++;
  }
  return 0;
}

static inline uintptr_t sweep_block(const struct checker *checker, uintptr_t block, size_t size,
                                    bool fill) {
  size_t edge = checker->edge ? checker->edge : PAGE / 2;
  size_t stride = checker->stride ? checker->stride : PAGE;
  if (size / 2 <= edge) return sweep(block, block + size, fill);
  uintptr_t change = sweep(block, block + edge, fill);
  for (size_t at = stride; !change && at + 8 <= size - edge; at += stride)
    change = sweep(block + at, block + at + 8, fill);
  return change ? change : sweep(block + size - edge, block + size, fill);
}

size_t checker_first_change(const struct checker *checker, const void *block, size_t size) {
  uintptr_t change = sweep_block(checker, (uintptr_t)block, size, false);
  return change ? change - (uintptr_t)block : size;
}

enum check_result checker_claim(struct checker *checker, void *block, size_t size, size_t align) {
  enum check_result result = checker_mark(checker, block, size, align);
  if (result == CHECK_OK) sweep_block(checker, (uintptr_t)block, size, true);
  return result;
}

enum check_result checker_release(struct checker *checker, const void *block, size_t size) {
  bool intact = checker_first_change(checker, block, size) == size;
  checker_unmark(checker, block, size);
  return intact ? CHECK_OK : CHECK_CLOBBERED;
}

const char *check_result_text(enum check_result result) {
  switch (result) {
  case CHECK_MISALIGNED:
    return "is misaligned";
  case CHECK_OUT_OF_BOUNDS:
    return "lies outside the heap";
  case CHECK_OVERLAP:
    return "overlaps a live block";
  case CHECK_CLOBBERED:
    return "was overwritten while live";
  default:
    return "is sound";
  }
}
