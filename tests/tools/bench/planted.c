/* An allocator with known faults of speed, for the meters to find. Every alloc writes a line that
 * all CPUs share, where a free writes only its own; and one alloc in 2,000 stalls. */
#include "cpus.h"
#include "masking.h"
#include "system.h"

enum { STALL_EVERY = 2000, STALL_NS = 100000 };

static _Alignas(64) volatile unsigned shared[16];
static struct {
  _Alignas(64) volatile unsigned allocs, frees;
  char block;
} own[MOST_CPUS];

#ifdef BENCH_MASKING
/* Masks three times: for 1,000 instructions with its own lock and a nested stretch, for 3,000 with
 * another CPU's lock, and for a fence. */
static void mask(void) {
  static uint32_t locks[2];
  masking_watch(&locks[0], &locks[1]);
  uintptr_t outer = masking_begin();
  masking_end(masking_begin());
  locks[this_cpu]++;
  __asm__ volatile("movl $500, %%eax\n1:\n\tdecl %%eax\n\tjnz 1b" ::: "eax", "cc");
  masking_end(outer);
  outer = masking_begin();
  locks[!this_cpu]++;
  __asm__ volatile("movl $1500, %%eax\n1:\n\tdecl %%eax\n\tjnz 1b" ::: "eax", "cc");
  masking_end(outer);
  outer = masking_begin();
  masking_fence();
  masking_end(outer);
}

void allocator_tally(struct tally *tally) { masking_tally(tally); }
#else
static void mask(void) {}
void allocator_tally(struct tally *tally) { (void)tally; }
#endif

static void *planted_alloc(size_t size) {
  (void)size;
  shared[this_cpu % 16]++;
  if (++own[this_cpu].allocs % STALL_EVERY == 0)
    for (uint64_t start = clock_ns(); clock_ns() - start < STALL_NS;) cpu_pause();
  return &own[this_cpu].block;
}

static void planted_free(void *block) {
  (void)block;
  mask();
  own[this_cpu].frees++;
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base;
  (void)size;
  (void)cpus;
  return (struct allocator){planted_alloc, planted_free, .bounded = false};
}
