/* The project's kernel with another os module: it runs one workload on one CPU, and counts the
 * instructions inside pmm->alloc and pmm->free. mainargs is "WORKLOAD TRACE". */
#include <common.h>

#include "workload.h"

enum { CALIBRATION_CALLS = 100 };

struct job job;

static struct count { uint64_t calls, instructions; } allocs, frees;

static volatile struct allocator counted;

static void add(struct count *count, uint64_t instructions) {
  count->calls++;
  count->instructions += instructions;
}

static __attribute__((noinline)) void *counted_alloc(size_t size) {
  uint64_t start = am_instructions();
  void *block = counted.alloc(size);
  add(&allocs, am_instructions() - start);
  return block;
}

static __attribute__((noinline)) void counted_free(void *block) {
  uint64_t start = am_instructions();
  counted.free(block);
  add(&frees, am_instructions() - start);
}

static void report(const char *name) {
  printf("%s_allocs %llu\n%s_alloc_instructions %llu\n", name, (unsigned long long)allocs.calls,
         name, (unsigned long long)allocs.instructions);
  printf("%s_frees %llu\n%s_free_instructions %llu\n", name, (unsigned long long)frees.calls, name,
         (unsigned long long)frees.instructions);
}

static void restart_counts(void) { allocs = frees = (struct count){0}; }

/* In embedded.S, each of a known length. */
void *alloc_of_1(size_t size), *alloc_of_10(size_t size);
void free_of_1(void *block), free_of_10(void *block);

static void calibrate(const char *name, struct allocator known) {
  counted = known;
  restart_counts();
  for (int i = 0; i < CALIBRATION_CALLS; i++) counted_free(counted_alloc(1));
  report(name);
}

static const struct workload *choose_workload(void) {
  static char words[64];
  char *space = strchr(strncpy(words, mainargs, sizeof words - 1), ' ');
  if (!space) die("mainargs must be 'WORKLOAD TRACE', not '%s'", mainargs);
  *space = '\0';
  job = (struct job){.cpus = 1, .slice_pairs = 65536, .trace_file = space + 1};
  return find_workload(words);
}

static void os_run(void) {
  const struct workload *workload = choose_workload();
  struct allocator allocator = {.alloc = counted_alloc, .free = counted_free};
  workload->plan();
  iset(true); /* so that the allocator pays for masking; without cte_init, no timer runs */
  calibrate("one", (struct allocator){.alloc = alloc_of_1, .free = free_of_1});
  calibrate("ten", (struct allocator){.alloc = alloc_of_10, .free = free_of_10});
  counted = (struct allocator){.alloc = pmm->alloc, .free = pmm->free};
  if (workload->prepare) workload->prepare(allocator);
  workload->slice(allocator);
  restart_counts();
  workload->slice(allocator);
  report("pmm");
  halt(0);
}

static void os_init(void) {
  if (cpu_count() != 1) die("instructions can be counted on one CPU only");
  pmm->init();
}

MODULE_DEF(os) = {.init = os_init, .run = os_run};
