/* A second heap with `wipe`. Every block is filled with a pattern and changes hands, and at the end
 * nothing but zeroes may be left in its pages. */
#include <workload.h>

enum { HEAP_SIZE = 8 << 20, STEPS = 3000 };

static struct second_heap wiping;

static void expect_zeroes(const uint64_t *page) {
  for (const uint64_t *word = page; word < page + PAGE / sizeof *page; word++)
    if (*word) fail("%#llx was left in free memory, at %p", (unsigned long long)*word, word);
}

/* Takes every page, as the next user of that memory would. Says how many there are. */
static size_t search_pages(void) {
  size_t count = 0;
  void **pages = NULL; /* a list */
  for (void **page; (page = quarry_alloc(wiping.heap, PAGE)); pages = page) {
    if (!PADDED) expect_zeroes((const uint64_t *)page); /* poison may take the zeroes' place */
    *page = pages;
    count++;
  }
  while (pages) {
    void **next = *pages;
    quarry_free(wiping.heap, pages);
    pages = next;
  }
  return count;
}

void wipe(struct actor *self) {
  size_t pages = 0;
  if (self->cpu == 0) wiping = second_heap_create(HEAP_SIZE, (struct quarry_config){.wipe = true});
  barrier();
  self->heap = wiping.heap;
  for (unsigned step = 0; step < effort * STEPS / cpu_count(); step++) churn_step(self);
  clear_table(self);
  self->heap = NULL;
  if (self->cpu == 0) {
    pages = search_pages();
    second_heap_destroy(wiping);
  }
  pass(self, "searched %zu pages for what was freed", pages);
}
