/* Real threads as CPUs, on one heap whose blocks are all checked. */
#ifndef STRESS_CREW_H
#define STRESS_CREW_H

#include "checker.h"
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

/* Runs `work` on every CPU at once, then frees what is left in the slots. */
void crew_run(struct crew *crew, void (*work)(struct worker *worker));
void crew_meet(struct crew *crew);

/* A count of steps, scaled to the build. */
unsigned crew_steps(unsigned plain);

/* Allocates, checks and fills a block. */
void *crew_alloc(struct crew *crew, const struct quarry_request *request);
void crew_free(struct crew *crew, void *block);

/* Leaves a block, or NULL, in one of the first `slots` slots and returns what was there. */
void *crew_swap(struct worker *worker, unsigned slots, void *block);

#endif
