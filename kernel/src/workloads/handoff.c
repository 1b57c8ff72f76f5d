/* Producers and consumers: half of the CPUs only allocate and the rest only free, and then they
 * change places. A single CPU does both. No request may fail. */
#include <workload.h>

#include "ring.h"

enum { SLOTS = 1024, BLOCKS = 100000 };

static struct channel {
  struct ring ring;
  struct block blocks[SLOTS];
} channels[(AM_MAX_CPUS + 1) / 2];

/* These two do what they can without waiting, and say how many blocks that was. */
static unsigned produce(struct actor *self, struct channel *to, unsigned most) {
  unsigned count = 0;
  for (; count < most && ring_has_room(&to->ring, SLOTS, 1); count++) {
    to->blocks[ring_back(&to->ring, SLOTS)] = take(self, size_mixed(&self->rng));
    ring_produce(&to->ring, 1);
  }
  return count;
}

static unsigned consume(struct actor *self, struct channel *from) {
  unsigned count = 0;
  for (; ring_holds(&from->ring, 1); count++) {
    drop(self, from->blocks[ring_front(&from->ring, SLOTS)]);
    ring_consume(&from->ring, 1);
  }
  return count;
}

/* Each producer has a channel; with an odd number of CPUs, one consumer serves two. */
static void play(struct actor *self, int role, int producers) {
  int consumers = cpu_count() - producers;
  unsigned quota = effort * BLOCKS / producers;
  unsigned to_produce = role < producers ? quota : 0, to_consume = 0;
  struct channel *mine[LENGTH(channels)];
  int served = 0;
  for (int i = 0; i < producers; i++) {
    if (consumers && role != producers + i % consumers) continue;
    mine[served++] = &channels[i];
    to_consume += quota;
  }
  while (to_produce || to_consume) {
    unsigned before = to_produce + to_consume;
    if (to_produce) to_produce -= produce(self, &channels[role], to_produce);
    for (int i = 0; i < served; i++) to_consume -= consume(self, mine[i]);
    if (to_produce + to_consume == before) am_relax();
  }
}

void handoff(struct actor *self) {
  int producers = (cpu_count() + 1) / 2;
  play(self, self->cpu, producers);
  barrier();
  play(self, cpu_count() - 1 - self->cpu, producers);
  pass(self, "%d producing, %d consuming", producers, cpu_count() > 1 ? cpu_count() / 2 : 1);
}
