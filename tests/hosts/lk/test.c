/* A stand-in for LK on the native machine: a strict page allocator, and a load on the heap. The
 * headers in this folder have only what the drop-in uses of LK's. */
#include <kernel/thread.h>
#include <lib/heap.h>
#include <lib/page_alloc.h>
#include <lk/console_cmd.h>

#include "../rtos.h"

spin_lock_t thread_lock;

static spin_lock_t page_lock;
static char *first_page;
static bool taken[(256 * MIB) / PAGE_SIZE];
static size_t pages_out;

void *page_alloc(size_t pages, int arenas) {
  assert(arenas == PAGE_ALLOC_ANY_ARENA && pages > 0 && ienabled()); /* LK's takes a mutex */
  char *found = NULL;
  spin_lock(&page_lock);
  for (size_t i = 0, run = 0; i < LENGTH(taken) && !found; i++) {
    run = taken[i] ? 0 : run + 1;
    if (run < pages) continue;
    memset(&taken[i + 1 - pages], true, pages);
    pages_out += pages;
    found = first_page + (i + 1 - pages) * PAGE_SIZE;
  }
  spin_unlock(&page_lock);
  return found;
}

void page_free(void *base, size_t pages) {
  assert((uintptr_t)base % PAGE_SIZE == 0 && pages > 0 && ienabled());
  spin_lock(&page_lock);
  for (size_t i = ((char *)base - first_page) / PAGE_SIZE; pages; pages--, i++) {
    assert(i < LENGTH(taken) && taken[i]);
    taken[i] = false;
    pages_out--;
    first_page[i * PAGE_SIZE] = 0x5a;
  }
  spin_unlock(&page_lock);
}

static int command(const char *verb) {
  return only_command.run(2, (const console_cmd_args[]){{"heap"}, {verb}});
}

static size_t held_after_trim(void) {
  assert(command("trim") == 0);
  return pages_out * PAGE_SIZE;
}

static void check_manners(void) {
  char *small = malloc(1), *none = malloc(0), *zeroed = calloc(100, 3);
  assert(small && none && none != small && (uintptr_t)small % 16 == 0);
  assert(zeroed && zeroed[299] == 0 && !calloc(SIZE_MAX / 2 + 2, 2));
  assert(!realloc(small, 0) && !malloc(1024 * MIB));
  free(none);
  free(zeroed);
  for (size_t align = 8; align <= 8 * MIB; align *= 4) {
    char *block = memalign(align, align + 5000);
    assert(block && (uintptr_t)block % align == 0);
    free(block);
  }
}

/* With no trim, an allocation gives back what it cannot use. A free gives back nothing, since it
 * may run where LK's page allocator may not. */
static void check_pieces_go_back(void) {
  void *block = malloc(150 * MIB);
  assert(block);
  iset(false);
  free(block);
  iset(true);
  block = malloc(200 * MIB);
  assert(block);
  free(block);
}

static void check_small_blocks_pin_no_large_piece(void) {
  static void *blocks[1000];
  free(malloc(64 * MIB));
  for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = malloc(1000);
  assert(blocks[LENGTH(blocks) - 1] && held_after_trim() < 4 * MIB);
  for (size_t i = 0; i < LENGTH(blocks); i++) free(blocks[i]);
}

/* Each CPU takes its share, and frees its neighbour's. Every hundredth block is left for later, as
 * a thread's stack is. */
static void check_burst(void) {
  static void *lists[AM_MAX_CPUS];
  struct rng rng = rng_seed(2, cpu_current());
  for (size_t total = 0, size; total < 200 * MIB / cpu_count(); total += size) {
    void **block = malloc(size = rng_between(&rng, 16, rng_below(&rng, 16) ? 2000 : 60000));
    assert(block);
    *block = lists[cpu_current()];
    lists[cpu_current()] = block;
  }
  meet();
  void *list = lists[(cpu_current() + 1) % cpu_count()];
  for (size_t i = 0; list; i++) {
    void *block = list;
    list = *(void **)block;
    (i % 100 ? free : heap_delayed_free)(block);
  }
  meet();
  if (cpu_current() == 0) {
    const size_t held = held_after_trim();
    printf("figure: %zu KiB held after a burst of 200 MiB\n", held >> 10);
    assert(held < 2 * MIB);
  }
  meet();
}

/* CPU 0 exits as a detached thread does. CPU 1's malloc must wait until it has left its stack. */
static void check_exit(void) {
  static int exiting, allocated;
  if (cpu_current() == 0) {
    void *stack = malloc(8192);
    THREAD_LOCK(state);
    thread_lock.wanted = 0;
    heap_delayed_free(stack);
    atomic_xchg(&exiting, 1);
    while (!is_set(&thread_lock.wanted) && !is_set(&allocated)) am_relax();
    assert(!is_set(&allocated));
    THREAD_UNLOCK(state);
  } else if (cpu_current() == 1) {
    while (!is_set(&exiting)) am_relax();
    free(malloc(8192));
    atomic_xchg(&allocated, 1);
  }
}

static void *resize(void *block, size_t size) {
  if (size % 512 == 0) heap_trim();
  return realloc(block, size);
}

static void run(void) {
  iset(true);
  check_burst();
  trade_blocks(resize, free);
  if (cpu_count() > 1) check_exit();
  meet();
  while (cpu_current() != 0) am_relax();
  assert(held_after_trim() < 2 * MIB);
  assert(command("check") == 0 && command("info") == 0 && command("trace") < 0);
  printf("PASS\n");
  halt(0);
}

int main(const char *args) {
  /* An odd page, so that nothing is aligned by luck. */
  first_page = (char *)ROUNDUP(heap.start, 2 * PAGE_SIZE) + PAGE_SIZE;
  assert(first_page + sizeof taken * PAGE_SIZE <= (char *)heap.end);
  iset(true);
  heap_init();
  if (strcmp(args, "twice") == 0) {
    void *block = malloc(100);
    free(block);
    free(block);
  }
  check_manners();
  check_pieces_go_back();
  check_small_blocks_pin_no_large_piece();
  return !mpe_init(run);
}
