/* A stand-in for Unikraft on the native machine. The headers in uk/ have only what the library uses
 * of Unikraft's. */
#include <uk/alloc_impl.h>
#include <uk/plat/spinlock.h>
#include <uk/quarry.h>

#include "../rtos.h"
#include "interface.h"

struct uk_alloc *_uk_alloc_head;
_Thread_local int spinlocks_held;

int uk_alloc_register(struct uk_alloc *allocator) {
  if (!_uk_alloc_head) _uk_alloc_head = allocator;
  return 0;
}

#if CONFIG_LIBUKALLOC_IFSTATS
struct uk_alloc_stats _uk_alloc_stats_global;

/* Like Unikraft's, these counters have no lock of their own. */
static void count(struct uk_alloc *allocator, struct uk_alloc_stats change) {
  assert(spinlocks_held && !ienabled());
  struct uk_alloc_stats *both[] = {&allocator->_stats, &_uk_alloc_stats_global};
  for (size_t i = 0; i < LENGTH(both); i++) {
    both[i]->tot_nb_allocs += change.tot_nb_allocs;
    both[i]->tot_nb_frees += change.tot_nb_frees;
    both[i]->cur_nb_allocs += change.tot_nb_allocs - change.tot_nb_frees;
    both[i]->cur_mem_use += change.cur_mem_use;
    both[i]->nb_enomem += change.nb_enomem;
  }
}

void uk_alloc_stats_count_alloc(struct uk_alloc *allocator, void *block, size_t size) {
  if (block)
    count(allocator, (struct uk_alloc_stats){.tot_nb_allocs = 1, .cur_mem_use = (long)size});
  else
    count(allocator, (struct uk_alloc_stats){.nb_enomem = 1});
}

void uk_alloc_stats_count_free(struct uk_alloc *allocator, void *block, size_t size) {
  if (block)
    count(allocator, (struct uk_alloc_stats){.tot_nb_frees = 1, .cur_mem_use = -(long)size});
}
#endif

/* Nothing defines it: the program links only if the library's makefile has taken this call over. */
struct uk_alloc *uk_allocbbuddy_init(void *base, size_t size);

static struct uk_alloc *a;
static long pages_at_boot;

static char *at(size_t mib) { return (char *)heap.start + mib * MIB; }

/* As with ukvmem: a heap of 64 KB must serve a few blocks before it gets the rest. */
static void boot(void) {
  const size_t first = 16 * PAGE;
  a = uk_allocbbuddy_init(at(0), first);
  assert(a && a == _uk_alloc_head && uk_quarry_heap(NULL) == uk_quarry_heap(a));
  assert(!uk_quarry_heap(&(struct uk_alloc){0}));
  void *early[] = {a->malloc(a, 80), a->malloc(a, 300)};
  assert(early[0] && early[1] && a->addmem(a, at(0) + first, 32 * MIB - first) == 0);
  a->free(a, early[0]);
  a->free(a, early[1]);
  pages_at_boot = a->pavailmem(a);
}

/* Each of these must stop the machine. */
static void misuse(const char *how) {
  char *pages = a->palloc(a, 4), *small = a->malloc(a, 100);
  a->pfree(a, pages + 2 * PAGE, 1);
  if (strcmp(how, "pages-twice") == 0) a->pfree(a, pages + 2 * PAGE, 1);
  if (strcmp(how, "too-many") == 0) a->pfree(a, pages, 4);
  if (strcmp(how, "none") == 0) a->pfree(a, pages, 0);
  if (strcmp(how, "askew") == 0) a->pfree(a, pages + 16, 1);
  if (strcmp(how, "small") == 0) a->pfree(a, small, 1);
  if (strcmp(how, "overflow") == 0) small[100] = 0;
  a->free(a, small);
  if (strcmp(how, "twice") == 0) a->free(a, small);
  if (strcmp(how, "realloc") == 0) a->realloc(a, small, 10);
}

/* The CPUs free one block between them, a page at a time and all at once. */
static void share_pages(void) {
  enum { PAGES = 2048, STRIDE = 37 };
  static char *block;
  for (int round = 0; round < 10; round++) {
    if (cpu_current() == 0) block = a->palloc(a, PAGES);
    meet();
    assert(block);
    for (int i = cpu_current(); i < PAGES; i += cpu_count())
      a->pfree(a, block + i * STRIDE % PAGES * PAGE, 1);
    meet();
  }
}

static void *resize(void *block, size_t size) { return a->realloc(a, block, size); }
static void release(void *block) { a->free(a, block); }

static void run(void) {
  iset(true);
  if (cpu_count() > 1) {
    trade_blocks(resize, release);
    share_pages();
  }
  while (cpu_current() != 0) am_relax();
  assert(ienabled() && a->pavailmem(a) == pages_at_boot);
  assert(quarry_check(uk_quarry_heap(a)) == QUARRY_OK);
#if CONFIG_LIBUKALLOC_IFSTATS
  assert(a->_stats.cur_nb_allocs == 0 && a->_stats.cur_mem_use == 0);
  assert(_uk_alloc_stats_global.cur_nb_allocs == 0 && _uk_alloc_stats_global.cur_mem_use == 0);
#endif
  printf("PASS\n");
  halt(0);
}

int main(const char *args) {
  boot();
  if (*args) {
    misuse(args);
    return 0;
  }
  check_interface(at(32));
  return !mpe_init(run);
}
