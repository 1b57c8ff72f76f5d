/* A host's page allocator. It lends the lowest addresses that fit, and no two pieces touch. */
#ifndef BENCH_LENDER_H
#define BENCH_LENDER_H

#include <string.h>

#include "cpus.h"
#include "system.h"

struct loan {
  uintptr_t base, end;
};

struct lender {
  bool locked;
  uintptr_t base, end;
  size_t gap;         /* the least between two pieces */
  struct loan *loans; /* in address order */
  size_t count;
  size_t lent, peak_lent; /* in bytes */
};

/* The gap is a page more than a granule, so that pieces are no better aligned than was asked. */
static inline void lender_start(struct lender *lender, void *base, size_t size, size_t granule) {
  *lender = (struct lender){.base = (uintptr_t)base, .end = (uintptr_t)base + size};
  lender->gap = granule + 4096;
  lender->loans = map_scratch((size / lender->gap + 1) * sizeof *lender->loans);
}

static inline void lender_lock(struct lender *lender) {
  while (__atomic_test_and_set(&lender->locked, __ATOMIC_ACQUIRE)) cpu_pause();
}

static inline void lender_unlock(struct lender *lender) {
  __atomic_clear(&lender->locked, __ATOMIC_RELEASE);
}

/* Where a piece would lie in the hole under this loan, or after the last; 0 if it does not fit. */
static inline uintptr_t lender_fit(const struct lender *lender, size_t index, size_t size,
                                   size_t align) {
  uintptr_t from = index > 0 ? lender->loans[index - 1].end + lender->gap : lender->base;
  uintptr_t to = index < lender->count ? lender->loans[index].base - lender->gap : lender->end;
  uintptr_t base = (from + align - 1) & -align;
  return base + size <= to ? base : 0;
}

static inline void *lender_lend(struct lender *lender, size_t size, size_t align) {
  lender_lock(lender);
  size_t index = 0;
  while (index < lender->count && !lender_fit(lender, index, size, align)) index++;
  uintptr_t base = lender_fit(lender, index, size, align);
  if (base) {
    struct loan *loan = &lender->loans[index];
    memmove(loan + 1, loan, (lender->count - index) * sizeof *loan);
    *loan = (struct loan){base, base + size};
    lender->count++;
    lender->lent += size;
    if (lender->lent > lender->peak_lent) lender->peak_lent = lender->lent;
  }
  lender_unlock(lender);
  return (void *)base;
}

static inline void lender_take_back(struct lender *lender, void *base, size_t size) {
  lender_lock(lender);
  size_t index = 0;
  while (index < lender->count && lender->loans[index].base != (uintptr_t)base) index++;
  struct loan *loan = &lender->loans[index];
  if (index == lender->count || loan->end - loan->base != size)
    die("%zu bytes at %p came back, but were not lent", size, base);
  lender->count--;
  memmove(loan, loan + 1, (lender->count - index) * sizeof *loan);
  lender->lent -= size;
  lender_unlock(lender);
}

#endif
