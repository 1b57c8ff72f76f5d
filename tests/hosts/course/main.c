/* Starts the course's kernel, after the checks that only the stand-in machine can make. */
#include <string.h>

#include <common.h>

#include "check.h"
#include "machine.h"
#include "quarry.h"

extern quarry_t *pmm_heap;

/* cpu_current is slow on the real machine. A block above 32 KB, which goes straight back to the
 * pool, may cost a second call when it is freed. */
static void check_one_cpu_current_an_operation(void) {
  for (size_t size = 1; size <= 1 << 20; size *= 2) {
    unsigned before = cpu_current_calls;
    void *block = pmm->alloc(size);
    CHECK(cpu_current_calls - before <= 1);
    before = cpu_current_calls;
    pmm->free(block);
    CHECK(cpu_current_calls - before <= (size > 32 << 10 ? 2 : 1));
  }
}

static Context *ignore(Event event, Context *context) {
  (void)event;
  return context;
}

/* Every size, until the large ones find the heap full. */
static void survive_a_storm(void) {
  enum { BLOCKS = 100 };
  void *blocks[BLOCKS];
  uint64_t live = quarry_stat(pmm_heap, QUARRY_BLOCKS_LIVE);
  cte_init(ignore);
  start_interrupt_storm();
  for (size_t size = 1; size <= 16 << 20; size += size / 2 + 1) {
    iset(true);
    for (int i = 0; i < BLOCKS; i++) blocks[i] = pmm->alloc(size);
    for (int i = 0; i < BLOCKS; i++) pmm->free(blocks[i]);
    iset(false);
    CHECK(blocks[0] && quarry_stat(pmm_heap, QUARRY_BLOCKS_LIVE) == live);
  }
  CHECK(storm_interrupts > 1000 && quarry_check(pmm_heap) == QUARRY_OK);
  pass();
}

/* The debug build must name these two, and not the drop-in. */
static __attribute__((noinline)) void *allocating_site(size_t size) { return pmm->alloc(size); }
static __attribute__((noinline)) void freeing_site(void *block) { pmm->free(block); }

static void free_twice(size_t size) {
  void *block = allocating_site(size);
  freeing_site(block);
  pmm->free(block);
}

int kernel_main(const char *args) {
  os->init();
  if (!strcmp(args, "small")) free_twice(24);
  if (!strcmp(args, "large")) free_twice(5000);
  if (!strcmp(args, "storm")) survive_a_storm();
  if (!QUARRY_DEBUG) check_one_cpu_current_an_operation();
  CHECK(quarry_check(pmm_heap) == QUARRY_OK);
  return !mpe_init(os->run);
}
