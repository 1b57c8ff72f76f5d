/* For the only tests that know the layout of the bookkeeping. */
#ifndef UNIT_INSIDE_H
#define UNIT_INSIDE_H

#include "lender.h"
#include "test.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"
#include "cpu/drain.h"
#pragma GCC diagnostic pop

/* The scene has two CPUs, and blocks with no padding. */
#define INSIDE (test_smp && !test_padded)
#define INSIDE_TEST(name) TEST_IF(INSIDE, name)

/* A row of a table of functions, for the names of its tests. */
#define NAMED(function)                                                                            \
  { function, #function }

/* A size whose slabs have more marks than blocks. */
enum { SMALL = 80 };

/* Enough caches for a list that has a first and a last. */
enum { REAPABLE = 2 };

/* A heap with one of everything. */
extern struct scene {
  struct lender lender;
  quarry_t *heap;
  struct qr_pool *pool;
  quarry_cache_t *cache;  /* with no hook */
  quarry_cache_t *stable; /* type-stable, with empty slabs */
  quarry_cache_t
      *reapable[REAPABLE]; /* constructed, with empty slabs; in the sequence of their list */
  char *small, *page, *run, *large; /* live, in regions: SMALL, a page, 3 pages and 21 */
  char *object, *tiny;              /* live: of `cache`, and in a slab that holds its own header */
  char *borrowed, *huge;            /* live: in a piece, and in a large one */
  struct qr_span *idle;             /* a piece that could go back */
  struct qr_slab *kept, *shared, *full; /* of SMALL: CPU 0's, on the class's list, and on none */
  struct qr_slab *holed;                /* of SMALL, and it has given up its second page */
  struct qr_magazine *stack, *outbox;   /* of SMALL: CPU 0's and CPU 1's, each with blocks there */
  struct qr_magazine *robbed;           /* a thief has emptied it */
  struct qr_leaf_place *lagging;        /* a slot that is in use, until the next search */
} s;

void set_scene(void);

struct qr_span *span_of(const void *address);
struct qr_descriptor *descriptor_of(const void *address);
struct qr_slab *slab_of(const void *block);

/* The root of the spans of a kind. */
struct qr_span *root_span(enum qr_span_kind kind);

/* CPU 0's magazine for runs of so many pages. */
struct qr_magazine *run_magazine(size_t pages);

/* A page of the pool. */
char *free_page(void);

/* The slot of the index that leads from the table of some level towards an address. */
void **table_slot(unsigned level, const void *address);
size_t directory_slot(const void *address);

#endif
