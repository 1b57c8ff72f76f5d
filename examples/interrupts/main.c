/* Every CPU allocates, and so does its timer's handler. Blocks change hands through a mailbox. */
#include "kernel.h"
#include "quarry.h"
#include "traps.h"

enum { TICKS = 12, LEAST_BLOCKS = 2000 };

static quarry_t *kheap;
static void *mailbox;
static volatile int ticks[KERNEL_MAX_CPUS];
static int out_of_reach, finished;

/* Leaves a block, or NULL, for whoever comes next, and frees the one that was there. */
static void post(void *block) {
  quarry_free(kheap, __atomic_exchange_n(&mailbox, block, __ATOMIC_ACQ_REL));
}

static void post_new(size_t size) {
  void *block = quarry_alloc(kheap, size);
  assert(block);
  post(block);
}

/* Handlers reach into other CPUs' caches, as a request does when memory is short. Once, CPU 1's
 * stays until CPU 0 has done that to it. */
void on_tick(void) {
  post_new(64);
  const int tick = ++ticks[kernel_cpu()];
  if (tick == TICKS / 2) quarry_trim(kheap);
  if (tick == TICKS && kernel_cpu() == 1) wait_out_of_reach(&out_of_reach);
  assert(!traps_enabled());
}

static void run(void) {
  const unsigned cpu = kernel_cpu();
  traps_start();
  for (size_t i = 0; i < LEAST_BLOCKS || ticks[cpu] < TICKS; i++) post_new(1 + i * 7 % 9000);
  if (cpu == 0 && cpu_count() > 1) {
    while (!__atomic_load_n(&out_of_reach, __ATOMIC_ACQUIRE)) continue;
    quarry_trim(kheap);
    __atomic_store_n(&out_of_reach, 0, __ATOMIC_RELEASE);
  }
  assert(traps_enabled());
  traps_stop();

  if (__atomic_add_fetch(&finished, 1, __ATOMIC_ACQ_REL) < cpu_count()) traps_halt();
  post(NULL);
  assert(quarry_check(kheap) == QUARRY_OK && quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == 0);
  printf("%d CPUs and their handlers shared one heap\n", cpu_count());
  halt(0);
}

int main(const char *args) {
  (void)args;
  struct quarry_config config = {.cpus = (unsigned)cpu_count(), .fine_classes = true};
  enum quarry_status status =
      quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config);
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));
  return !mpe_init(run);
}
