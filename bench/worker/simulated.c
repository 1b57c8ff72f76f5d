/* Any number of CPUs on one thread. They take turns, one call of the allocator each, so that every
 * count repeats exactly. */
#include "cpus.h"
#include "system.h"
#include "turns.h"

enum { STACK_SIZE = 64 << 10 };

_Thread_local unsigned this_cpu;
const bool cpus_are_simulated = true;

static unsigned cpu_total;
static struct allocator inner;

static unsigned pick_in_order(void) {
  do this_cpu = this_cpu + 1 < cpu_total ? this_cpu + 1 : 0;
  while (!turns_running(this_cpu));
  return this_cpu;
}

void cpus_run(unsigned count, void (*entry)(void)) {
  static unsigned booted;
  for (; booted < count; booted++) turns_boot(booted, map_scratch(STACK_SIZE), STACK_SIZE);
  cpu_total = count;
  this_cpu = count - 1;
  turns_run(count, entry, pick_in_order);
}

void cpus_relax(void) { turns_yield(); }

static void *alloc_in_turn(size_t size) {
  cpus_relax();
  return inner.alloc(size);
}

static void *alloc_reclaiming_in_turn(size_t size) {
  cpus_relax();
  return inner.alloc_reclaiming(size);
}

static void free_in_turn(void *block) {
  cpus_relax();
  inner.free(block);
}

struct allocator cpus_adopt(struct allocator allocator) {
  inner = allocator;
  allocator.alloc = alloc_in_turn;
  allocator.free = free_in_turn;
  if (allocator.alloc_reclaiming) allocator.alloc_reclaiming = alloc_reclaiming_in_turn;
  return allocator;
}
