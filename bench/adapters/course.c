/* The course drop-in, over machine.c. BENCH_SOURCE names the pmm.c. */
#include BENCH_SOURCE // NOLINT(bugprone-suspicious-include)

#include "tally.h"

void allocator_tally(struct tally *tally) { tally_heap(pmm_heap, tally); }
