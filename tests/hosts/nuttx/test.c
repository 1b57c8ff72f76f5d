/* A stand-in for NuttX on the native machine. The headers in this folder have only what the drop-in
 * uses of NuttX's. */
#include <nuttx/fs/procfs.h>
#include <nuttx/mm/mm.h>
#include <nuttx/sched.h>

#include "../rtos.h"

_Thread_local int running_task;

static struct mm_heap_s *user;
static struct procfs_meminfo_entry_s *listed; /* the last one */
static int blocks_at_boot;

void procfs_register_meminfo(struct procfs_meminfo_entry_s *entry) { listed = entry; }

void procfs_unregister_meminfo(struct procfs_meminfo_entry_s *entry) {
  assert(entry == listed);
  listed = NULL;
}

static char *at(size_t mib) { return (char *)heap.start + mib * MIB; }

/* The peak outlasts the coming of more memory, none of which counts as used. */
static void check_early_peak(void) {
  const int size = 800 << 10;
  struct mm_heap_s *growing = mm_initialize_heap(&(struct mm_heap_config_s){NULL, "", at(0), MIB});
  mm_free(growing, mm_malloc(growing, size));
  const int peak = mm_mallinfo(growing).usmblks;
  mm_addregion(growing, at(2), 2 * MIB);
  assert(peak >= size && mm_mallinfo(growing).usmblks == peak);
  mm_uninitialize(growing);
}

/* A small region first and a large one later, as on a board with external RAM. */
static void check_regions(void) {
  assert(!mm_initialize_heap(&(struct mm_heap_config_s){.start = at(0), .size = 4096}));
  user = mm_initialize_heap(&(struct mm_heap_config_s){NULL, "Umem", at(0), MIB});
  assert(user && listed->heap == user && strcmp(listed->name, "Umem") == 0);
  mm_addregion(user, at(2), 100); /* too small, so it takes no place in the list */
  mm_addregion(user, at(2), 28 * MIB);
  mm_addregion(user, at(40), MIB); /* one more than CONFIG_MM_REGIONS */
  mm_extend(user, at(31), MIB, 1); /* not at the region's end */
  mm_extend(user, at(30), MIB, 1);
  assert(mm_brkaddr(user, 0) == at(1) && mm_brkaddr(user, 1) == at(31));
  assert(mm_heapmember(user, at(0)) && mm_heapmember(user, at(31) - 1));
  assert(!mm_heapmember(user, at(1)) && !mm_heapmember(user, at(40)));
  assert(mm_mallinfo(user).arena == 30 * MIB);
  blocks_at_boot = mm_mallinfo(user).aordblks;

  struct mm_heap_s *other = mm_initialize_heap(&(struct mm_heap_config_s){user, "fs", at(40), MIB});
  assert(mm_heapmember(user, other) && mm_heapmember(other, mm_malloc(other, 100)));
  mm_uninitialize(other);
  assert(!listed && mm_mallinfo(user).aordblks == blocks_at_boot);
}

static void check_figures(void) {
  const int size = 5 * MIB;
  const struct mallinfo before = mm_mallinfo(user);
  assert(before.usmblks >= before.uordblks && before.usmblks < size);
  const size_t pool = mm_heapfree(user);
  void *block = mm_malloc(user, size);
  const struct mallinfo during = mm_mallinfo(user);
  assert(during.uordblks + during.fordblks == during.arena && mm_heapfree(user) <= pool - size);
  assert(during.uordblks >= before.uordblks + size &&
         during.uordblks < before.uordblks + size + 9000);
  assert(during.aordblks == before.aordblks + 1 && during.usmblks >= during.uordblks);
  assert(mm_mallinfo_task(user, &(struct malltask){PID_MM_ALLOC}).uordblks >= size);
  assert(mm_mallinfo_task(user, &(struct malltask){PID_MM_FREE}).uordblks == during.fordblks);
  mm_free(user, block);
  const struct mallinfo after = mm_mallinfo(user);
  assert(after.uordblks == before.uordblks && after.usmblks == during.usmblks);
  assert(after.mxordblk > 5 * size && (size_t)after.mxordblk == mm_heapfree_largest(user));
  assert(!mm_malloc(user, after.mxordblk + 8192));
  block = mm_malloc(user, after.mxordblk);
  assert(block);
  mm_free(user, block);
}

static void check_manners(void) {
  char *block = mm_memalign(user, 4096, 10), *zeroed = mm_zalloc(user, 300);
  assert(block && (uintptr_t)block % 4096 == 0 && zeroed && zeroed[299] == 0);
  block = mm_realloc(user, block, 0);
  assert(block && !mm_calloc(user, SIZE_MAX / 2 + 2, 2));
  mm_free(user, block);
  mm_free(user, zeroed);
}

/* The stack outlasts other CPUs' calls, and this CPU's own until the next task runs. */
static void check_exit(void) {
  void *stack = mm_malloc(user, 2048);
  running_task = -1;
  mm_free(user, stack);
  mm_free(user, NULL);
  void *scratch = mm_malloc(user, 10);
  meet();
  if (cpu_current() == 0) running_task = 0;
  mm_free(user, mm_malloc(user, 2048));
  meet();
  assert(mm_malloc_size(user, stack) == 0 ? cpu_current() == 0 : cpu_current() != 0);
  meet();
  running_task = 0;
  mm_free(user, mm_realloc(user, scratch, 20));
}

static void *resize(void *block, size_t size) { return mm_realloc(user, block, size); }
static void release(void *block) { mm_free(user, block); }

static void run(void) {
  iset(true);
  trade_blocks(resize, release);
  check_exit();
  meet();
  while (cpu_current() != 0) am_relax();
  assert(ienabled() && mm_mallinfo(user).aordblks == blocks_at_boot);
  mm_checkcorruption(user);
  mm_memdump(user, &(struct malltask){PID_MM_ALLOC});
  printf("PASS\n");
  halt(0);
}

int main(const char *args) {
  memset(at(0), 0xa5, 32 * MIB);
  check_early_peak();
  check_regions();
  if (strcmp(args, "twice") == 0) {
    void *block = mm_zalloc(user, 100);
    mm_free(user, block);
    running_task = -1;
    mm_free(user, block);
    return 0;
  }
  check_figures();
  check_manners();
  return !mpe_init(run);
}
