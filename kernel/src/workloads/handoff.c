/* Producers and consumers: half of the CPUs only allocate and the rest only free, and then they
 * change places. A single CPU does both. */
#include <workload.h>

enum { RING = 1024, BLOCKS = 100000 };

static struct ring {
  _Alignas(64) unsigned produced;
  _Alignas(64) unsigned consumed;
  struct block blocks[RING];
} rings[(AM_MAX_CPUS + 1) / 2];

/* These two do what they can without waiting, and say how many blocks that was. */
static unsigned produce(struct actor *self, struct ring *ring, unsigned most) {
  unsigned at = peek(ring->produced), count = 0;
  for (; count < most && at - __atomic_load_n(&ring->consumed, __ATOMIC_ACQUIRE) < RING; count++) {
    ring->blocks[at % RING] = take(self, size_mixed(&self->rng));
    __atomic_store_n(&ring->produced, ++at, __ATOMIC_RELEASE);
  }
  return count;
}

static unsigned consume(struct actor *self, struct ring *ring) {
  unsigned at = peek(ring->consumed), count = 0;
  for (; at != __atomic_load_n(&ring->produced, __ATOMIC_ACQUIRE); count++) {
    drop(self, ring->blocks[at % RING]);
    __atomic_store_n(&ring->consumed, ++at, __ATOMIC_RELEASE);
  }
  return count;
}

/* Each producer has a ring; with an odd number of CPUs, one consumer serves two. */
static void play(struct actor *self, int role, int producers) {
  int consumers = cpu_count() - producers;
  unsigned quota = effort * BLOCKS / producers;
  unsigned to_produce = role < producers ? quota : 0, to_consume = 0;
  struct ring *mine[LENGTH(rings)];
  int served = 0;
  for (int i = 0; i < producers; i++) {
    if (consumers && role != producers + i % consumers) continue;
    mine[served++] = &rings[i];
    to_consume += quota;
  }
  while (to_produce || to_consume) {
    unsigned before = to_produce + to_consume;
    if (to_produce) to_produce -= produce(self, &rings[role], to_produce);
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
