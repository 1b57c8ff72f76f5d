/* The page cache: a state for each frame of the heap, and a clock that evicts. */
#include <page_cache.h>

enum { EVICTED_AT_ONCE = 32, SLOTS = 256 };

struct page_cache_state page_cache_state;

/* For each page of the heap: 0, or CACHED plus the CPU that allocated it, or HOLE. */
enum { HOLE = 1, CACHED = 2 };
static unsigned *frames;
static size_t frame_count, cached, hand;

/* Frames are numbered from a stack's boundary, so that holes for stacks are whole groups. */
static uintptr_t first_frame(void) { return ROUNDDOWN(heap.start, STACK); }

void page_cache_init(void) {
  frame_count = ROUNDUP(heap_size() + STACK, STACK) / PAGE;
  frames = reserve(frame_count * sizeof *frames);
}

size_t cached_pages(void) { return peek(cached); }

bool read_page(struct actor *self) {
  struct block page = try_take(self, PAGE);
  if (!page.base) return false;
  bump(cached, 1);
  __atomic_store_n(&frames[((uintptr_t)page.base - first_frame()) / PAGE], CACHED + page.cpu,
                   __ATOMIC_RELEASE);
  return true;
}

static bool evict(struct actor *self, size_t frame) {
  unsigned state = __atomic_exchange_n(&frames[frame], 0, __ATOMIC_ACQUIRE);
  if (state < CACHED) return false;
  drop(self, (struct block){(void *)(first_frame() + frame * PAGE), PAGE, state - CACHED});
  bump(cached, -1);
  return true;
}

/* A clock, whose hand passes over the pages that were used of late: a third, at random. */
static void evict_some(struct actor *self) {
  for (int evicted = 0; evicted < EVICTED_AT_ONCE && peek(cached);) {
    size_t frame = bump(hand, 1) % frame_count;
    if (rng_below(&self->rng, 3)) evicted += evict(self, frame);
  }
}

void make_room(struct actor *self) {
  if (!peek(cached)) fail("NULL, though the page cache has given up every page");
  bump(page_cache_state.shortages, 1);
  evict_some(self);
}

/* Eviction takes no lock, so it need not ask whether the request has QUARRY_RECLAIM. */
void page_cache_on_low(void *context, const struct quarry_request *request) {
  (void)context;
  if (!request) fail("on_low got no request");
  if (peek(page_cache_state.is_dirty) || !peek(cached)) return;
  struct actor self = hook_actor();
  self.rng = rng_seed(bump(page_cache_state.warnings, 1), 0);
  evict_some(&self);
  settle(&self);
}

void page_cache_step(struct actor *self) {
  for (int i = 0; i < 2; i++)
    while (!read_page(self)) make_room(self);
  size_t size = rng_between(&self->rng, 1, 512);
  struct block block;
  while (!(block = try_take(self, size)).base) make_room(self);
  swap_block(self, block, SLOTS);
}

static size_t count_holes(void) {
  size_t holes = 0;
  for (size_t group = 0; group < frame_count; group += STACK / PAGE) {
    size_t length = 0;
    while (length < STACK / PAGE && frames[group + length] == HOLE) length++;
    holes += length == STACK / PAGE;
  }
  return holes;
}

size_t punch_holes(struct actor *self) {
  for (size_t frame = self->cpu; frame < frame_count; frame += cpu_count())
    if (rng_below(&self->rng, 2) && evict(self, frame)) frames[frame] = HOLE;
  barrier();
  return count_holes();
}

void clear_page_cache(struct actor *self) {
  barrier();
  for (size_t frame = self->cpu; frame < frame_count; frame += cpu_count()) evict(self, frame);
  clear_table(self);
}
