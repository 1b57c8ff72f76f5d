/* Quarry's counters as a tally. Include it after the core. */
#ifndef BENCH_TALLY_H
#define BENCH_TALLY_H

#include "allocator.h"

#ifdef QR_INSPECT
static inline void tally_heap(quarry_t *from, struct tally *tally) {
  struct qr_counters counters;
  qr_inspect_counters(from, &counters);
  *tally =
      (struct tally){.locks = counters.pool_acquisitions + counters.class_acquisitions +
                              counters.cache_acquisitions,
                     .spins = counters.pool_spins + counters.class_spins + counters.cache_spins,
                     .pool_locks = counters.pool_acquisitions,
                     .peak_held = counters.peak_held};
}
#else
#define tally_heap(from, tally) ((void)(tally))
#endif

#endif
