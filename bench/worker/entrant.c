#include "entrant.h"

#include "cpus.h"

static struct {
  _Alignas(128) unsigned arrived, generation;
  uint64_t pairs;
  size_t agreed;
} meeting;

void cpus_meet(void) {
  unsigned generation = __atomic_load_n(&meeting.generation, __ATOMIC_RELAXED);
  if (__atomic_add_fetch(&meeting.arrived, 1, __ATOMIC_ACQ_REL) == job.cpus) {
    __atomic_store_n(&meeting.arrived, 0, __ATOMIC_RELAXED);
    __atomic_store_n(&meeting.generation, generation + 1, __ATOMIC_RELEASE);
  }
  while (__atomic_load_n(&meeting.generation, __ATOMIC_ACQUIRE) == generation) cpus_relax();
}

size_t cpus_agree(size_t value) {
  if (this_cpu == 0) meeting.agreed = value;
  cpus_meet();
  value = meeting.agreed;
  cpus_meet();
  return value;
}

void entrant_load(struct entrant *entrant, const char *path, const char *workload) {
  entrant->library = open_library(path);
  typeof(find_workload) *find = library_symbol(entrant->library, "find_workload");
  entrant->tally = library_symbol(entrant->library, "allocator_tally");
  entrant->workload = find(workload);
  entrant->workload->plan();
}

void entrant_start(struct entrant *entrant) {
  typeof(allocator_start) *start = library_symbol(entrant->library, "allocator_start");
  /* Never fewer than four CPUs, so that nothing can take a short cut for a uniprocessor. */
  unsigned cpus = job.cpus < 4 ? 4 : job.cpus;
  if (entrant->workload->cpus_played) cpus = entrant->workload->cpus_played;
  entrant->own = start(map_heap(job.heap_size), job.heap_size, cpus);
  entrant->calls = entrant->own;
}

void entrant_prepare(const struct entrant *entrant) {
  if (entrant->workload->prepare) entrant->workload->prepare(entrant->calls);
  cpus_meet();
}

struct slice entrant_slice(const struct entrant *entrant) {
  uint64_t start = clock_ns();
  cpus_meet();
  __atomic_fetch_add(&meeting.pairs, entrant->workload->slice(entrant->calls), __ATOMIC_RELAXED);
  cpus_meet();
  if (this_cpu != 0) return (struct slice){0};
  uint64_t ns = clock_ns() - start;
  return (struct slice){__atomic_exchange_n(&meeting.pairs, 0, __ATOMIC_RELAXED), ns};
}
