/* A page cache whose pages are dirty, so that the watermark does not help. It has all the RAM, and
 * gives some up after each NULL, while short-lived threads read more pages, ask for stacks and move
 * between CPUs. The cache must end with 90% of the pages that it began with. */
#include <page_cache.h>

enum { STEPS = 5000, LIFETIME = 12, LEAST_PERCENT = 90 };

/* On every CPU. Says how many pages the cache then has. */
static size_t fill(struct actor *self) {
  while (read_page(self)) continue;
  barrier();
  size_t pages = cached_pages();
  barrier();
  return pages;
}

/* Wherever evictions leave room for a stack, one CPU must find it. Says how often that was. */
static size_t take_every_hole(struct actor *self) {
  size_t holes = punch_holes(self);
  if (self->cpu == cpu_count() - 1) {
    size_t found = hoard_all(self, STACK);
    if (!PADDED && found < holes) fail("%zu holes fit a stack, but %zu were found", holes, found);
  }
  clear_hoard(self);
  return holes;
}

void page_cache(struct actor *self) {
  if (self->cpu == 0) page_cache_state = (struct page_cache_state){.is_dirty = true};
  barrier();
  size_t at_first = fill(self);
  struct program program = {page_cache_step, effort * STEPS, LIFETIME, make_room};
  struct thread_counts counts = run_threads(self, &program);
  size_t at_last = fill(self);
  if (!PADDED && 100 * at_last < LEAST_PERCENT * at_first)
    fail("the page cache had %zu pages, but the threads left room for %zu", at_first, at_last);
  size_t holes = take_every_hole(self);
  clear_page_cache(self);
  pass(self, "full %u times, %u threads, %zu holes for stacks", peek(page_cache_state.shortages),
       counts.started, holes);
}
