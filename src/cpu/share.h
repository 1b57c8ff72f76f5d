/* A CPU's share of the free memory sizes all that it holds for itself: the depth of its magazines,
 * the length of its new slabs, and how many slabs it keeps.
 *
 * A heap that borrows has few free pages, and its host pays for whatever is parked. So there a CPU
 * also earns credit with each miss, and loses it whenever the heap has to borrow. A heap that is
 * growing then stays lean, and one whose load is steady gets the deep magazines of a roomy one. */
#ifndef QR_SHARE_H
#define QR_SHARE_H

#include "heap.h"

/* In pages. Any CPU may ask. */
static size_t qr_share(const struct qr_cpu *cpu) { return qr_load(&cpu->share, QR_RELAXED); }

/* The rest needs the CPU's lock. */

static void qr_set_share(struct qr_cpu *cpu, size_t pages) {
  if (cpu->share != pages) qr_store(&cpu->share, pages, QR_RELAXED); /* others read that line */
}

/* After a miss. */
static void qr_update_share(struct qr_cpu *cpu) {
  struct qr_pool *pool = &cpu->heap->pool;
  qr_word borrowings = qr_load(&pool->borrowings, QR_RELAXED);
  bool earns = qr_load(&pool->host_lends, QR_RELAXED) && borrowings == cpu->borrowings_seen;
  size_t most = QR_AMPLE_PAGES * QR_MISSES_FOR_A_PAGE;
  size_t earned = 1 + cpu->credit / QR_CREDIT_DIVISOR; /* the more it has, the fewer its misses */
  cpu->credit = earns ? qr_min(cpu->credit + earned, most) : 0;
  cpu->borrowings_seen = borrowings;
  size_t pages = qr_pool_supply(pool) / pool->cpus + cpu->credit / QR_MISSES_FOR_A_PAGE;
  qr_set_share(cpu, qr_min(pages, QR_AMPLE_PAGES));
}

#endif
