/* A kernel's usual state. A page cache has all the RAM, and gives some up after each NULL, while
 * short-lived threads read more pages, ask for stacks and move between CPUs. */
#include <thread.h>

enum { STEPS = 5000, LIFETIME = 12, EVICTED_AT_ONCE = 32, SLOTS = 256, LEAST_PERCENT = 90 };

/* For each page of the heap: 0, or CACHED plus the CPU that allocated it, or HOLE. */
enum { HOLE = 1, CACHED = 2 };
static unsigned *frames;
static size_t frame_count, cached, hand;
static unsigned shortages;

/* Frames are numbered from a stack's boundary, so that holes for stacks are whole groups. */
static uintptr_t first_frame(void) { return ROUNDDOWN(heap.start, STACK); }

void page_cache_init(void) {
  frame_count = ROUNDUP(heap_size() + STACK, STACK) / PAGE;
  frames = reserve(frame_count * sizeof *frames);
}

static bool read_page(struct actor *self) {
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
static void make_room(struct actor *self) {
  if (!peek(cached)) fail("NULL, though the page cache has given up every page");
  bump(shortages, 1);
  for (int evicted = 0; evicted < EVICTED_AT_ONCE && peek(cached);) {
    size_t frame = bump(hand, 1) % frame_count;
    if (rng_below(&self->rng, 3)) evicted += evict(self, frame);
  }
}

static void step(struct actor *self) {
  for (int i = 0; i < 2; i++)
    while (!read_page(self)) make_room(self);
  size_t size = rng_between(&self->rng, 1, 512);
  struct block block;
  while (!(block = try_take(self, size)).base) make_room(self);
  swap_block(self, block, SLOTS);
}

/* On every CPU. Says how many pages the cache then has. */
static size_t fill(struct actor *self) {
  while (read_page(self)) continue;
  barrier();
  size_t pages = peek(cached);
  barrier();
  return pages;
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

/* Half of the pages go, at random and each on another CPU than its neighbours. Wherever that leaves
 * room for a stack, one CPU must find it. Says how many such holes there were. */
static size_t take_every_hole(struct actor *self) {
  static size_t holes;
  for (size_t frame = self->cpu; frame < frame_count; frame += cpu_count())
    if (rng_below(&self->rng, 2) && evict(self, frame)) frames[frame] = HOLE;
  barrier();
  if (self->cpu == cpu_count() - 1) {
    holes = count_holes();
    size_t found = hoard_all(self, STACK);
    if (!PADDED && found < holes) fail("%zu holes fit a stack, but %zu were found", holes, found);
  }
  clear_hoard(self);
  return holes;
}

void page_cache(struct actor *self) {
  if (self->cpu == 0) poke(shortages, 0);
  size_t at_first = fill(self);
  struct program program = {step, effort * STEPS, LIFETIME, make_room};
  struct thread_counts counts = run_threads(self, &program);
  size_t at_last = fill(self);
  if (!PADDED && 100 * at_last < LEAST_PERCENT * at_first)
    fail("the page cache had %zu pages, but the threads left room for %zu", at_first, at_last);
  size_t holes = take_every_hole(self);
  for (size_t frame = self->cpu; frame < frame_count; frame += cpu_count()) evict(self, frame);
  clear_table(self);
  pass(self, "full %u times, %u threads, %zu holes for stacks", peek(shortages), counts.started,
       holes);
}
