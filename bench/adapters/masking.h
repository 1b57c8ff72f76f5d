/* In place of masking interrupts: measures each stretch, in code that counts its instructions (see
 * tests/support/count.awk). For simulated CPUs, which never take turns inside a call. */
#ifndef BENCH_MASKING_H
#define BENCH_MASKING_H

#include "allocator.h"

uintptr_t masking_begin(void);
void masking_end(uintptr_t was_unmasked);

/* A stretch stops the other CPUs if it fences, or takes all CPUs' locks. That shows in a word of
 * CPU 0's lock or of CPU 1's, whichever is not the caller's, that changes when the lock is taken.
 */
void masking_fence(void);
void masking_watch(const uint32_t *lock_of_0, const uint32_t *lock_of_1);

void masking_tally(struct tally *tally);

#endif
