/* Copy-on-write, with each page's reference count in its tag. */
#include <klib.h>

#include "quarry.h"

enum { PAGE_SIZE = 4096 };

static quarry_t *kheap;

static uint32_t *references(void *page) { return quarry_page_tag(kheap, page); }

static void *page_new(void) {
  void *page = quarry_alloc(kheap, PAGE_SIZE);
  if (page) __atomic_store_n(references(page), 1, __ATOMIC_RELAXED);
  return page;
}

static void *page_share(void *page) {
  __atomic_add_fetch(references(page), 1, __ATOMIC_RELAXED);
  return page;
}

static void page_put(void *page) {
  if (__atomic_sub_fetch(references(page), 1, __ATOMIC_ACQ_REL) == 0) quarry_free(kheap, page);
}

/* For a write fault: a page of the caller's alone, with the same contents, or NULL. */
static void *page_own(void *page) {
  if (__atomic_load_n(references(page), __ATOMIC_ACQUIRE) == 1) return page;
  void *copy = page_new();
  if (!copy) return NULL;
  memcpy(copy, page, PAGE_SIZE);
  page_put(page);
  return copy;
}

/* Each CPU stands for a process that has been forked with this page. */
static char *mapped[AM_MAX_CPUS];
static int writing;

static void write_to_the_page(void) {
  int me = cpu_current();
  mapped[me] = page_own(mapped[me]);
  assert(mapped[me] && mapped[me][0] == 'P');
  mapped[me][0] = (char)me;
  if (__atomic_sub_fetch(&writing, 1, __ATOMIC_ACQ_REL))
    for (;;) am_relax();

  for (int cpu = 0; cpu < cpu_count(); cpu++) {
    assert(mapped[cpu][0] == cpu);
    page_put(mapped[cpu]);
  }
  assert(quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == 0);
  printf("%d CPUs wrote to a shared page, and each kept its own\n", cpu_count());
  halt(0);
}

int main(const char *args) {
  (void)args;
  struct quarry_config config = {
      .cpus = (unsigned)cpu_count(), .fine_classes = true, .page_tag_size = sizeof(uint32_t)};
  if (quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config)) return 1;
  mapped[0] = page_new();
  mapped[0][0] = 'P';
  for (int cpu = 1; cpu < cpu_count(); cpu++) mapped[cpu] = page_share(mapped[0]);
  writing = cpu_count();
  return !mpe_init(write_to_the_page);
}
