/* A host with a page allocator of its own, for get_pages and put_pages. It scatters or packs its
 * pieces, aligns them no better than it was asked to, and fails the test when the core breaks a
 * rule of the hooks. Any thread may call it, and a piece may come back during any call that may
 * borrow. */
#ifndef TEST_LENDER_H
#define TEST_LENDER_H

#include "heap.h"

#include <pthread.h>

struct lender {
  struct test_faults faults; /* first, so that the hooks' context suits test_record_fault too */

  /* How it behaves. All but the first three may change between calls. */
  size_t room;      /* that the pieces are scattered over */
  bool untouched;   /* it writes no garbage, so a piece costs no RAM until the heap uses it */
  bool unmaps;      /* what it has not lent traps */
  bool packs;       /* a piece takes the lowest place that fits, and not a random one */
  bool sleeps;      /* in each hook */
  unsigned refuses; /* of a hundred requests, at random */
  size_t longest;   /* piece that it has; 0 is no limit */
  size_t budget;    /* bytes that it lends at once; 0 is no limit */
  unsigned masked;  /* how the heap's callers have interrupts */
  void (*on_get)(struct lender *lender, const struct quarry_request *request);
  void (*on_put)(struct lender *lender);

  /* What it has seen. */
  size_t asked, refused, returned; /* calls */
  size_t pieces, lent, most_lent;
  size_t sizes[2]; /* asked for, last and before that */
  struct quarry_request request;
  char *newest; /* its last answer */

  quarry_t *heap;
  char *first_region, *arena;
  uint32_t *pages;      /* for each: 0 if free, a piece's length at its start, else LENDER_INSIDE */
  size_t lowest_vacant; /* no page under this one is free */
  struct rng rng;
  pthread_mutex_t lock;
};

/* Makes a heap of the smallest first region, which borrows from the lender. */
quarry_t *lender_start(struct lender *lender, const struct quarry_config *config);

/* For a test that runs on both kinds of heap. Either has the lender's room at its arena: as pieces
 * if it borrows, and else as its one region. */
quarry_t *lender_start_either(struct lender *lender, bool borrows,
                              const struct quarry_config *config);

bool lender_has_lent(const struct lender *lender, const void *address);

#endif
