/* A second heap that stays half full while the mix of sizes changes, and a few blocks outlive each
 * mix. There is a load for each CPU, and after each phase they all move on to the next CPU.
 * At most 0.25% of the requests may be refused. */
#include <workload.h>

#include "aging.h"

enum { HEAP_SIZE = 8 << 20, LOAD = HEAP_SIZE / 2, SMALLEST = 8, MOST_REFUSED_IN_10000 = 25 };

static struct second_heap aged;
static struct aging loads[AM_MAX_CPUS];
static uint8_t *allocators; /* the CPU, for each place where a block can start */

static uint8_t *allocator_of(const void *base) {
  return &allocators[((uintptr_t)base - (uintptr_t)aged.region) / SMALLEST];
}

static void *take_block(void *self, size_t size) {
  struct block block = try_take(self, size);
  if (block.base) *allocator_of(block.base) = block.cpu;
  return block.base;
}

static void drop_block(void *self, void *base, size_t size) {
  drop(self, (struct block){base, size, *allocator_of(base)});
}

static void *make_table(size_t size) {
  void *table = pmm->alloc(size);
  if (!table) fail("no %zu bytes for a table, though the heap has room", size);
  return table;
}

static void create(struct actor *self) {
  aged = second_heap_create(HEAP_SIZE, (struct quarry_config){0});
  allocators = make_table(HEAP_SIZE / SMALLEST);
  for (struct aging *load = loads; load < loads + cpu_count(); load++) {
    *load = (struct aging){.alloc = take_block, .free = drop_block, .load = LOAD / cpu_count()};
    load->rng = rng_seed(rng_next(&self->rng), 0);
    load->room = aging_room(load->load);
    load->blocks = make_table(load->room * sizeof *load->blocks);
  }
}

static void destroy(void) {
  for (int i = 0; i < cpu_count(); i++) pmm->free(loads[i].blocks);
  pmm->free(allocators);
  second_heap_destroy(aged);
}

static struct aging *adopt_load(struct actor *self, unsigned phase) {
  struct aging *load = &loads[(self->cpu + phase) % cpu_count()];
  load->context = self;
  return load;
}

static struct aging sum_loads(void) {
  struct aging sum = {0};
  for (int i = 0; i < cpu_count(); i++) {
    sum.count += loads[i].count;
    sum.requests += loads[i].requests;
    sum.refusals += loads[i].refusals;
  }
  return sum;
}

void aging(struct actor *self) {
  unsigned phases = effort * AGING_PHASES;
  if (self->cpu == 0) create(self);
  barrier();
  self->heap = aged.heap;
  for (unsigned phase = 0; phase < phases; phase++) {
    aging_run_phase(adopt_load(self, phase));
    barrier();
  }
  struct aging sum = sum_loads();
  if (self->cpu == 0) {
    second_heap_check(aged, sum.count);
    if (!PADDED && 10000 * sum.refusals > MOST_REFUSED_IN_10000 * sum.requests)
      fail("%zu of %zu requests were refused, in a heap that is half empty", sum.refusals,
           sum.requests);
  }
  barrier();
  aging_free_all(adopt_load(self, phases));
  self->heap = NULL;
  barrier();
  if (self->cpu == 0) destroy();
  pass(self, "%u phases at half load, %zu of %zu refused", phases, sum.refusals, sum.requests);
}
