/* A heap on top of a kernel's own page allocator. */
#include "kernel.h"
#include "quarry.h"

enum { PAGE_SIZE = 4096, PAGES = 8192 };

/* The kernel's page allocator: first fit, for one CPU. */
static bool taken[PAGES];
static size_t pages_taken;

static void *pages_alloc(size_t count, size_t align) {
  for (size_t first = 0; first + count <= PAGES; first++) {
    char *base = (char *)heap.start + first * PAGE_SIZE;
    size_t run = 0;
    while ((uintptr_t)base % align == 0 && run < count && !taken[first + run]) run++;
    if (run < count) continue;
    memset(&taken[first], true, count);
    pages_taken += count;
    return base;
  }
  return NULL;
}

static void pages_free(void *base, size_t count) {
  memset(&taken[((char *)base - (char *)heap.start) / PAGE_SIZE], false, count);
  pages_taken -= count;
}

static quarry_t *kheap;

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  (void)context;
  (void)request;
  return pages_alloc(size / PAGE_SIZE, align);
}

static void put_pages(void *context, void *base, size_t size) {
  (void)context;
  pages_free(base, size / PAGE_SIZE);
}

static enum quarry_status start_heap(void) {
  static char first_region[(16 + 4 * KERNEL_MAX_CPUS) << 10];
  struct quarry_config config = {.cpus = KERNEL_MAX_CPUS,
                                 .fine_classes = true,
                                 .get_pages = get_pages,
                                 .put_pages = put_pages};
  return quarry_init(&kheap, first_region, sizeof first_region, &config);
}

/* For the page allocator to call when it runs low. Says how many pages came back. */
static size_t shrink_heap(size_t pages) {
  return quarry_release(kheap, pages * PAGE_SIZE) / PAGE_SIZE;
}

int main(const char *args) {
  (void)args;
  assert(start_heap() == QUARRY_OK);
  void *list = NULL;
  for (void **block; (block = quarry_alloc(kheap, 1000)); list = block) *block = list;
  const size_t peak = pages_taken;
  assert(peak > PAGES * 99 / 100);

  for (void *next; list; list = next) {
    next = *(void **)list;
    quarry_free(kheap, list);
  }
  const size_t returned = shrink_heap(PAGES);
  assert(returned == peak - pages_taken && pages_taken <= PAGES / 50);
  printf("the heap borrowed %zu pages, and gave %zu back\n", peak, returned);
  return 0;
}
