/* For the only tests that know the layout of the bookkeeping. */
#ifndef UNIT_INSIDE_H
#define UNIT_INSIDE_H

#include "lender.h"
#include "test.h"

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function"
#include "cpu/locate.h"
#pragma GCC diagnostic pop

/* The scene has two CPUs, and blocks with no padding. */
#define INSIDE (test_smp && !test_padded)
#define INSIDE_TEST(name) TEST_IF(INSIDE, name)

/* A size whose slabs have more marks than blocks. */
enum { SMALL = 80 };

/* A heap with one of everything. */
extern struct scene {
  struct lender lender;
  quarry_t *heap;
  quarry_cache_t *cache, *stable;       /* the second is type-stable, and has empty slabs */
  char *small, *page, *run, *large;     /* live: SMALL, a page, 3 pages and 21 */
  char *object, *borrowed;              /* live: of `cache`, and in a piece */
  struct qr_slab *kept, *listed, *full; /* of SMALL: CPU 0's, on the class's list, and on none */
  struct qr_magazine *stack, *outbox;   /* of SMALL: CPU 0's and CPU 1's, each with blocks there */
  struct qr_magazine *robbed;           /* a thief has emptied it */
} s;

void set_scene(void);

/* Takes pages until the pool has a `stale` and a `top`. Any search or check clears the first. */
void unsettle_the_pool(void);

struct qr_span *span_of(const void *address);
struct qr_page *descriptor_of(const void *address);
struct qr_page *free_page(void);
struct qr_slab *slab_of(const void *block);

#endif
