/* Allocating before the CPUs are counted, before their data exists, and before most RAM is known.
 */
#include "kernel.h"
#include "percpu.h"
#include "quarry.h"

enum { SCRATCH_SIZE = 1000 };

bool percpu_ready;

static quarry_t *kheap;
static struct percpu *all_cpus[KERNEL_MAX_CPUS];
static int finished;

static void expect_ok(enum quarry_status status) {
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));
}

static void start_heap(void) {
  static char boot_region[256 << 10];
  struct quarry_config config = {.cpus = KERNEL_MAX_CPUS, .fine_classes = true};
  expect_ok(quarry_init(&kheap, boot_region, sizeof boot_region, &config));
}

/* The boot CPU makes every CPU's data, and keeps the number 0 that it has had so far. */
static void start_percpu(void) {
  for (unsigned number = 0; number < (unsigned)cpu_count(); number++) {
    struct percpu *data = quarry_alloc(kheap, sizeof *data);
    if (!data) kernel_panic("no memory for a CPU");
    *data = (struct percpu){.itself = data, .number = number};
    all_cpus[number] = data;
  }
  set_this_cpu(all_cpus[0]);
  percpu_ready = true;
}

static void cpu_main(void) {
  set_this_cpu(all_cpus[kernel_cpu()]); /* before this CPU's first call of Quarry */
  this_cpu()->scratch = quarry_alloc(kheap, SCRATCH_SIZE);
  assert(this_cpu()->scratch);
  memset(this_cpu()->scratch, (int)kernel_cpu(), SCRATCH_SIZE);
  if (__atomic_add_fetch(&finished, 1, __ATOMIC_ACQ_REL) < cpu_count())
    for (;;) am_relax();

  for (int cpu = 0; cpu < cpu_count(); cpu++) {
    assert(*(char *)all_cpus[cpu]->scratch == cpu);
    quarry_free(kheap, all_cpus[cpu]->scratch);
  }
  assert(quarry_check(kheap) == QUARRY_OK);
  assert(quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == (uint64_t)cpu_count());
  printf("%d CPUs got their own data from the heap\n", cpu_count());
  halt(0);
}

int main(const char *args) {
  set_this_cpu(NULL); /* so that an early use faults */
  start_heap();
  char *command_line = quarry_alloc(kheap, strlen(args) + 1);
  assert(command_line);
  strcpy(command_line, args); // NOLINT(clang-analyzer-security.insecureAPI.strcpy): it has room

  expect_ok(quarry_add_region(kheap, heap.start, (char *)heap.end - (char *)heap.start));
  start_percpu();
  quarry_free(kheap, command_line); /* an early block is like any other */
  return !mpe_init(cpu_main);
}
