#include "lender.h"
#include "documented.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define LENDER_INSIDE UINT32_MAX
#define NOWHERE SIZE_MAX

static bool is_vacant(const struct lender *lender, size_t first, size_t pages) {
  return test_all_bytes(&lender->pages[first], pages * sizeof *lender->pages, 0);
}

static size_t random_place(struct lender *lender, size_t pages, size_t align) {
  const size_t last = (lender->room - pages * PAGE) / PAGE;
  for (unsigned attempt = 0; attempt < 1000; attempt++) {
    const uintptr_t drawn = (uintptr_t)lender->arena + rng_below(&lender->rng, last + 1) * PAGE;
    const size_t first = ((drawn & -align) - (uintptr_t)lender->arena) / PAGE;
    if (first <= last && is_vacant(lender, first, pages)) return first;
  }
  return NOWHERE;
}

static size_t aligned_page_from(const struct lender *lender, size_t page, size_t align) {
  return page + -((uintptr_t)lender->arena + page * PAGE) % align / PAGE;
}

static size_t lowest_place(struct lender *lender, size_t pages, size_t align) {
  const size_t end = lender->room / PAGE;
  while (lender->lowest_vacant < end && lender->pages[lender->lowest_vacant])
    lender->lowest_vacant++;
  size_t first = aligned_page_from(lender, lender->lowest_vacant, align);
  while (first + pages <= end) {
    /* Looking from the far end skips all the places that the same lent page would spoil. */
    size_t stop = first + pages;
    while (stop > first && !lender->pages[stop - 1]) stop--;
    if (stop == first) return first;
    first = aligned_page_from(lender, stop, align);
  }
  return NOWHERE;
}

static char *place(struct lender *lender, size_t size, size_t align) {
  if (rng_below(&lender->rng, 100) < lender->refuses || size > lender->room ||
      (lender->longest && size > lender->longest) ||
      (lender->budget && lender->lent + size > lender->budget))
    return NULL;
  const size_t pages = size / PAGE;
  const size_t first =
      lender->packs ? lowest_place(lender, pages, align) : random_place(lender, pages, align);
  if (first == NOWHERE) return NULL;
  for (size_t i = 0; i < pages; i++) lender->pages[first + i] = i ? LENDER_INSIDE : pages;
  lender->pieces++;
  lender->lent += size;
  if (lender->lent > lender->most_lent) lender->most_lent = lender->lent;
  return lender->arena + first * PAGE;
}

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  struct lender *lender = context;
  require(size && size % PAGE == 0 && align >= PAGE && !(align & (align - 1)));
  require(request && !(request->flags & QUARRY_TRY) && test_port.masked == lender->masked);
  if (lender->on_get) lender->on_get(lender, request);
  if (lender->sleeps) usleep(50);
  pthread_mutex_lock(&lender->lock);
  char *piece = place(lender, size, align);
  lender->asked++;
  lender->refused += !piece;
  lender->sizes[1] = lender->sizes[0];
  lender->sizes[0] = size;
  lender->request = *request;
  lender->newest = piece;
  pthread_mutex_unlock(&lender->lock);
  if (piece && lender->unmaps) require(mprotect(piece, size, PROT_READ | PROT_WRITE) == 0);
  if (piece && !lender->untouched) test_garbage(piece, size);
  return piece;
}

/* The write shows ASan any poison that was left, and TSan any access that is not yet over. */
static void put_pages(void *context, void *base, size_t size) {
  struct lender *lender = context;
  const size_t offset = (char *)base - lender->arena;
  require(offset < lender->room && offset % PAGE == 0 && test_port.masked == lender->masked);
  uint32_t *pages = &lender->pages[offset / PAGE];
  require(size && size == (uint64_t)*pages * PAGE);
  if (!lender->untouched) memset(base, 0xdb, size);
  if (lender->unmaps) require(mprotect(base, size, PROT_NONE) == 0);
  if (lender->on_put) lender->on_put(lender);
  if (lender->sleeps) usleep(50);
  pthread_mutex_lock(&lender->lock);
  memset(pages, 0, size / PAGE * sizeof *pages);
  if (offset / PAGE < lender->lowest_vacant) lender->lowest_vacant = offset / PAGE;
  lender->returned++;
  lender->pieces--;
  lender->lent -= size;
  pthread_mutex_unlock(&lender->lock);
}

quarry_t *lender_start(struct lender *lender, const struct quarry_config *config) {
  lender->arena = test_reserve(lender->room);
  lender->pages = (uint32_t *)test_reserve(lender->room / PAGE * sizeof *lender->pages);
  if (lender->unmaps) require(mprotect(lender->arena, lender->room, PROT_NONE) == 0);
  pthread_mutex_init(&lender->lock, NULL);
  struct quarry_config borrowing = *config;
  borrowing.context = lender;
  borrowing.get_pages = get_pages;
  borrowing.put_pages = put_pages;
  const size_t size = SMALLEST_HEAP(config->cpus ? config->cpus : 1, config->page_tag_size);
  lender->first_region = test_memory(size);
  return lender->heap = test_heap_at(lender->first_region, size, &borrowing);
}

quarry_t *lender_start_either(struct lender *lender, bool borrows,
                              const struct quarry_config *config) {
  lender->packs = true;
  if (borrows) return lender_start(lender, config);
  struct quarry_config own = *config;
  own.context = lender;
  lender->arena = lender->untouched ? test_reserve(lender->room) : test_memory(lender->room);
  return lender->heap = test_heap_at(lender->arena, lender->room, &own);
}

bool lender_has_lent(const struct lender *lender, const void *address) {
  const size_t offset = (uintptr_t)address - (uintptr_t)lender->arena;
  return offset < lender->room && lender->pages[offset / PAGE];
}
