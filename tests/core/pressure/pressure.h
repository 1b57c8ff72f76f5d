/* A kernel's hard days, at full size. Each test prints the figure that it holds to a limit. Work is
 * counted in the instructions of the core at -O2, and is never timed. */
#ifndef PRESSURE_PRESSURE_H
#define PRESSURE_PRESSURE_H

#include "documented.h"
#include "lender.h"
#include "test.h"

/* What does not depend on the port's variant, or needs its fence, runs with a fence alone. Counting
 * is slow, so a test runs in the build that counts only if it has to. */
#define UNCOUNTED (test_fenced && !test_padded && !test_counted)
#define COUNTED (test_counted && !test_padded)
#define PRESSURE_TEST(name) TEST_IF(UNCOUNTED, name)
#define PRESSURE_TEST_EACH(test, name, ...) TEST_EACH_IF(UNCOUNTED, test, name, __VA_ARGS__)
#define COUNTED_TEST(name) TEST_IF(test_fenced &&COUNTED, name)
#define COUNTED_TEST_EACH(test, name, ...)                                                         \
  TEST_EACH_IF(test_fenced &&COUNTED, test, name, __VA_ARGS__)

void at_least(const char *what, double figure, double limit);
void at_most(const char *what, double figure, double limit);
void under(const char *what, double figure, double limit);

static inline double percent(double part, double whole) { return 100 * part / whole; }

/* Untouched memory at a fixed alignment, since the instructions depend on the address. */
char *aligned_memory(size_t bytes);

/* A heap there, with fine classes. */
quarry_t *fine_heap(size_t bytes, unsigned cpus);

/* A host that packs its pieces, and has so much room that only its budget makes it refuse. */
struct lender host_with(size_t budget);

/* Takes the pages that a borrowing heap has of its own, so that what follows must use pieces. */
void use_up_first_region(quarry_t *heap);

/* Whether a call has stopped every CPU, given the CPUs' locks that it took. Fences would not tell:
 * a drain needs none while no other CPU has an open magazine. */
static inline bool is_stop(uint64_t locks, unsigned cpus) { return locks >= cpus; }

uint64_t cpu_locks(quarry_t *heap);

/* Allocates until NULL, and keeps no list. */
size_t count_until_null(quarry_t *heap, size_t size);

/* 60% 8 to 127 B, 25% to 512 B, 10% to 2 KB, 4% 4 KB and 1% 8 KB. */
size_t size_of_common_mix(struct rng *rng);

#endif
