/* What each call of ukalloc must do. It uses only what Unikraft itself has. */
#include "interface.h"

#include <errno.h>
#include <uk/assert.h>
#include <uk/config.h>
#include <uk/quarry.h>

static struct uk_alloc *a;

static bool is_live(const void *address) { return quarry_lookup(uk_quarry_heap(a), address, NULL); }

static bool is_filled(const char *block, size_t size, char byte) {
  for (size_t i = 0; i < size; i++)
    if (block[i] != byte) return false;
  return true;
}

static bool was_refused(const void *result, int cause) {
  const bool refused = !result && errno == cause;
  errno = 0;
  return refused;
}

static void check_regions(char *memory) {
  const size_t first = INTERFACE_MEMORY / 8, rest = INTERFACE_MEMORY - first;
  UK_ASSERT(!uk_quarry_init(memory, PAGE));
  a = uk_quarry_init(memory, first);
  UK_ASSERT(a && uk_quarry_heap(a) && uk_quarry_heap(a) != uk_quarry_heap(NULL));
  const size_t before = a->availmem(a);
  UK_ASSERT(a->addmem(a, memory + first, 100) == -EINVAL);
  UK_ASSERT(a->addmem(a, memory + first - PAGE, rest) == -EINVAL);
  UK_ASSERT((size_t)a->availmem(a) == before && before < first);
  UK_ASSERT(a->addmem(a, memory + first, rest) == 0);
  const size_t gain = a->availmem(a) - before;
  UK_ASSERT(gain < rest && gain > rest / 10 * 9);
}

static void check_blocks(void) {
  for (size_t size = 1; size < 100000; size += size / 2 + 1) {
    char *block = a->malloc(a, size);
    UK_ASSERT(block && (uintptr_t)block % 16 == 0);
    __builtin_memset(block, 7, size);
    block = a->realloc(a, block, 3 * size);
    UK_ASSERT(block && (uintptr_t)block % 16 == 0 && is_filled(block, size, 7));
    UK_ASSERT(was_refused(a->realloc(a, block, INTERFACE_MEMORY), ENOMEM));
    block = a->realloc(a, block, size);
    UK_ASSERT(block && is_filled(block, size, 7));
    UK_ASSERT(!a->realloc(a, block, 0) && !is_live(block));
    block = a->calloc(a, size, 1);
    UK_ASSERT(block && is_filled(block, size, 0));
    a->free(a, block);
  }
  for (size_t align = sizeof(void *); align <= 64 * PAGE; align *= 2) {
    void *block = a->memalign(a, align, 3), *other = NULL;
    UK_ASSERT(a->posix_memalign(a, &other, align, align + 1) == 0);
    UK_ASSERT(block && other && ((uintptr_t)block | (uintptr_t)other) % align == 0);
    a->free(a, block);
    a->free(a, other);
  }
}

static void check_refusals(void) {
  UK_ASSERT(was_refused(a->malloc(a, 0), 0) && was_refused(a->calloc(a, 5, 0), 0));
  UK_ASSERT(was_refused(a->palloc(a, 0), 0) && was_refused(a->realloc(a, NULL, 0), 0));
  UK_ASSERT(was_refused(a->malloc(a, SIZE_MAX), ENOMEM));
  UK_ASSERT(was_refused(a->malloc(a, SIZE_MAX / 2 + 1), ENOMEM));
  UK_ASSERT(was_refused(a->calloc(a, SIZE_MAX / 2 + 2, 2), ENOMEM));
  UK_ASSERT(was_refused(a->palloc(a, SIZE_MAX / PAGE + 2), ENOMEM));
  UK_ASSERT(was_refused(a->memalign(a, 12, 8), EINVAL));
  void *untouched = &a;
  UK_ASSERT(a->posix_memalign(a, &untouched, 24, 8) == EINVAL);
  UK_ASSERT(a->posix_memalign(a, &untouched, 2, 8) == EINVAL);
  UK_ASSERT(a->posix_memalign(a, &untouched, 16, 0) == EINVAL);
  UK_ASSERT(a->posix_memalign(a, &untouched, 16, INTERFACE_MEMORY) == ENOMEM);
  UK_ASSERT(untouched == &a && errno == 0);
  a->free(a, NULL);
  a->pfree(a, NULL, 1);
}

/* Frees pages [from, to) of a block, and then what is left on each side. */
static void check_partial_free(size_t pages, size_t from, size_t to) {
  char *block = a->palloc(a, pages);
  UK_ASSERT(block && (uintptr_t)block % PAGE == 0);
  for (size_t i = 0; i < pages; i++) block[i * PAGE] = (char)i;
  const long before = a->pavailmem(a);
  a->pfree(a, block + from * PAGE, to - from);
  UK_ASSERT(a->pavailmem(a) >= before + (long)(to - from));
  for (size_t i = 0; i < pages; i++) {
    const bool stays = i < from || i >= to;
    UK_ASSERT(is_live(block + i * PAGE) == stays && (!stays || block[i * PAGE] == (char)i));
  }
  if (from) a->pfree(a, block, from);
  if (to < pages) a->pfree(a, block + to * PAGE, pages - to);
}

/* Takes single pages until none is left. Each holds the address of the one before. */
static void *take_every_page(long *count) {
  void *last = NULL;
  *count = 0;
  for (void **page; (page = a->palloc(a, 1)); last = page) {
    *page = last;
    ++*count;
  }
  return last;
}

static void free_every_page(void *page) {
  for (void *next; page; page = next) {
    next = *(void **)page;
    a->pfree(a, page, 1);
  }
}

/* Each figure is compared with what the allocator then serves. */
static void check_figures(void) {
  /* Their slabs have free bytes, which are no free pages. */
  void *small[] = {a->malloc(a, 20), a->malloc(a, 200), a->malloc(a, 700)};
  const long most = a->pmaxalloc(a), free_pages = a->pavailmem(a);
  UK_ASSERT((size_t)a->maxalloc(a) == most * PAGE);
  UK_ASSERT((size_t)a->availmem(a) > (free_pages + 1) * PAGE);
  UK_ASSERT(!a->palloc(a, most + 1) && !a->malloc(a, most * PAGE + 1));
  char *large = a->palloc(a, most);
  UK_ASSERT(large && a->pavailmem(a) == free_pages - most);
  long count;
  void *rest = take_every_page(&count);
  UK_ASSERT(count == free_pages - most && a->pavailmem(a) == 0 && a->maxalloc(a) == 0);

  /* The only free run has 17 pages, and no 16 of them are aligned to their size. */
  char *hole = large + (-(uintptr_t)large & (16 * PAGE - 1)) + 4 * PAGE;
  a->pfree(a, hole, 17);
  UK_ASSERT(a->pmaxalloc(a) == 17 && a->pavailmem(a) == 17);
  char *block = a->palloc(a, 16);
  UK_ASSERT(block && a->pavailmem(a) == 1);
  a->pfree(a, block, 16);
  block = a->realloc(a, a->malloc(a, 3 * PAGE), 16 * PAGE);
  UK_ASSERT(block && a->pavailmem(a) == 1);
  a->free(a, block);

  a->pfree(a, large, (hole - large) / PAGE);
  a->pfree(a, hole + 17 * PAGE, most - 17 - (hole - large) / PAGE);
  free_every_page(rest);
  for (size_t i = 0; i < 3; i++) a->free(a, small[i]);
}

#if CONFIG_LIBUKALLOC_IFSTATS
static void check_statistics(void) {
  const struct uk_alloc_stats before = a->_stats, *now = &a->_stats;
  UK_ASSERT(before.cur_nb_allocs == 0 && before.cur_mem_use == 0);
  char *small = a->realloc(a, a->malloc(a, 16), 1024), *pages = a->palloc(a, 5);
  UK_ASSERT(now->cur_nb_allocs == 2 && now->cur_mem_use == 1024 + 5 * PAGE);
  a->pfree(a, pages + PAGE, 1);
  UK_ASSERT(now->cur_nb_allocs == 3 && now->cur_mem_use == 1024 + 4 * PAGE);
  UK_ASSERT(!a->malloc(a, 0) && !a->realloc(a, small, INTERFACE_MEMORY) && !a->palloc(a, 1 << 20));
  a->pfree(a, pages, 1);
  a->pfree(a, pages + 2 * PAGE, 3);
  a->free(a, small);
  UK_ASSERT(now->cur_nb_allocs == 0 && now->cur_mem_use == 0);
  UK_ASSERT(now->tot_nb_allocs == before.tot_nb_allocs + 3);
  UK_ASSERT(now->tot_nb_frees == before.tot_nb_frees + 5);
  UK_ASSERT(now->nb_enomem == before.nb_enomem + 2);
}
#endif

void check_interface(char *memory) {
  __builtin_memset(memory, 0xa5, INTERFACE_MEMORY);
  check_regions(memory);
  const long free_pages = a->pavailmem(a);
  check_blocks();
  check_refusals();
  /* Quarry caches runs of up to 8 pages, and takes longer ones from its pool. */
  for (size_t pages = 1; pages <= 10; pages++)
    for (size_t from = 0; from < pages; from++)
      for (size_t to = from + 1; to <= pages; to++) check_partial_free(pages, from, to);
  check_figures();
#if CONFIG_LIBUKALLOC_IFSTATS
  check_statistics();
#endif
  UK_ASSERT(a->pavailmem(a) == free_pages && quarry_check(uk_quarry_heap(a)) == QUARRY_OK);
}
