/* The exchange under the baselines' spinlock, where their locks and spins are counted. */
#include "common.h"
#include "cpus.h"

#ifdef QR_INSPECT
enum { COUNTING = true };
#else
enum { COUNTING = false };
#endif

static struct { _Alignas(128) uint64_t locks, spins; } counts[AM_MAX_CPUS];

int atomic_xchg(int *addr, int newval) {
  int was_held = __atomic_exchange_n(addr, newval, __ATOMIC_SEQ_CST);
  if (COUNTING) ++*(was_held ? &counts[this_cpu].spins : &counts[this_cpu].locks);
  return was_held;
}

void allocator_tally(struct tally *tally) {
  for (int cpu = 0; cpu < AM_MAX_CPUS; cpu++) {
    tally->locks += counts[cpu].locks;
    tally->spins += counts[cpu].spins;
  }
}
