#include "page_cache.h"
#include "frames.h"

enum { BUCKETS = 4096 };

struct cached_page {
  size_t index;
  void *frame;
  struct cached_page *next_in_bucket, *younger;
};

static quarry_cache_t *cached_pages;
static struct cached_page *buckets[BUCKETS], *oldest, **after_youngest = &oldest;

/* Nothing allocates while it holds this lock, since an allocation may evict. Freeing is safe. */
static int locked;

static void lock(void) {
  while (atomic_xchg(&locked, 1)) am_relax();
}

static void unlock(void) { atomic_xchg(&locked, 0); }

void page_cache_start(void) {
  cached_pages = cache_start("cached_page", sizeof(struct cached_page));
}

static struct cached_page **place_of(size_t index) {
  struct cached_page **place = &buckets[index % BUCKETS];
  while (*place && (*place)->index != index) place = &(*place)->next_in_bucket;
  return place;
}

static void *find(size_t index) {
  lock();
  struct cached_page *page = *place_of(index);
  void *frame = page ? frame_share(page->frame) : NULL;
  unlock();
  return frame;
}

/* The frame stays uncached if there is no memory, or if another CPU has read that page too. */
static void insert(size_t index, void *frame) {
  struct cached_page *page = quarry_cache_alloc_with(cached_pages, &may_reclaim);
  if (!page) return;
  lock();
  struct cached_page **place = place_of(index);
  if (*place) {
    quarry_cache_free(cached_pages, page);
  } else {
    *page = (struct cached_page){.index = index, .frame = frame_share(frame)};
    *place = page;
    *after_youngest = page;
    after_youngest = &page->younger;
  }
  unlock();
}

void *page_cache_get(size_t index) {
  size_t *frame = find(index);
  if (frame) return frame;
  frame = frame_new(0);
  if (!frame) return NULL;
  *frame = index; /* this stands for the disk */
  insert(index, frame);
  return frame;
}

size_t page_cache_evict(size_t most) {
  size_t count = 0;
  lock();
  for (; count < most && oldest; count++) {
    struct cached_page *page = oldest;
    oldest = page->younger;
    *place_of(page->index) = page->next_in_bucket;
    frame_put(page->frame);
    quarry_cache_free(cached_pages, page);
  }
  if (!oldest) after_youngest = &oldest;
  unlock();
  return count;
}
