/* Real threads as CPUs, on one heap whose blocks are all checked. */
#ifndef STRESS_CREW_H
#define STRESS_CREW_H

#include "checker.h"
#include "lender.h"
#include "test.h"

#include <pthread.h>

enum { CREW = 4 };

struct crew {
  quarry_t *heap;
  struct checker checker;
  size_t size; /* of the blocks, in a test that has one */
  pthread_barrier_t barrier;
  void *slots[256]; /* blocks on their way between CPUs */
  size_t counts[CREW];
  unsigned finished; /* workers, of those that others watch */
  void *context;
};

struct worker {
  struct crew *crew;
  unsigned cpu;
  struct rng rng;
};

/* The heap is the first `size` of `room` bytes, which are returned. */
char *crew_start(struct crew *crew, size_t size, size_t room, const struct quarry_config *config);

/* The same for a heap that lives on a lender's pages. */
void crew_borrow(struct crew *crew, struct lender *lender, const struct quarry_config *config);

/* Runs `work` on every CPU at once, then frees what is left in the slots. */
void crew_run(struct crew *crew, void (*work)(struct worker *worker));
void crew_meet(struct crew *crew);

/* A count of steps, scaled to the build. */
unsigned crew_steps(unsigned plain);

/* For a test that requires an event which only some interleavings bring. It takes its steps, and
 * then goes on until the event has come, for up to a hundred times as many. */
bool crew_goes_on(unsigned step, unsigned steps, bool (*has_come)(void));

/* Allocates, checks and fills a block. */
void *crew_alloc(struct crew *crew, const struct quarry_request *request);
void crew_free(struct crew *crew, void *block);

/* The checks of those two, for a caller that allocates and frees for itself. NULL passes. */
void *crew_claim(struct crew *crew, void *block, size_t size, size_t align);
void crew_disclaim(struct crew *crew, const void *block);

/* Requires that a lookup of some byte of a claimed block finds it. NULL passes. */
void crew_look_up(struct worker *worker, const char *block);

void crew_report(struct worker *worker);

/* Leaves a block, or NULL, in one of the first `slots` slots and returns what was there. */
void *crew_swap(struct worker *worker, unsigned slots, void *block);

#endif
