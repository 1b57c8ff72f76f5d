/* Every CPU allocates, and so does its timer handler. Blocks change hands through a mailbox. */
#include <klib.h>

#include "quarry.h"

enum { TICKS = 10 };

static quarry_t *kheap;
static void *mailbox;
static volatile int ticks[AM_MAX_CPUS];
static int finished;

/* Leaves a block, or NULL, for whoever comes next, and frees the one that was there. */
static void post(void *block) {
  quarry_free(kheap, __atomic_exchange_n(&mailbox, block, __ATOMIC_ACQ_REL));
}

static void post_new(size_t size) {
  void *block = quarry_alloc(kheap, size);
  assert(block);
  post(block);
}

static Context *on_event(Event event, Context *context) {
  if (event.event == EVENT_IRQ_TIMER) {
    post_new(64);
    assert(!ienabled());
    ticks[cpu_current()]++;
  }
  return context;
}

static void run(void) {
  int cpu = cpu_current();
  iset(true);
  for (size_t size = 1; ticks[cpu] < TICKS; size = size % 9000 + 7) post_new(size);
  quarry_trim(kheap); /* reaches into the caches of CPUs that are still at work */
  assert(ienabled());
  iset(false);

  if (__atomic_add_fetch(&finished, 1, __ATOMIC_ACQ_REL) < cpu_count())
    for (;;) am_relax();
  post(NULL);
  assert(quarry_check(kheap) == QUARRY_OK && quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == 0);
  printf("%d CPUs and their handlers shared one heap\n", cpu_count());
  halt(0);
}

int main(const char *args) {
  (void)args;
  struct quarry_config config = {.cpus = (unsigned)cpu_count()};
  if (quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config)) return 1;
  cte_init(on_event);
  return !mpe_init(run);
}
