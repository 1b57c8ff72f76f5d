/* Quarry as a kernel's only allocator. Every CPU runs processes that map a file of twice the RAM's
 * size through the page cache, while its timer's handler receives packets. */
#include "frames.h"
#include "page_cache.h"
#include "space.h"

enum { FILE_PAGES = 256, OWN_PAGES = 16, PAGE_WORDS = PAGE_SIZE / sizeof(size_t) };
enum { PACKET_SIZE = 1500 };

static unsigned processes, packets;
static int finished;

static Context *on_tick(Event event, Context *context) {
  (void)event;
  struct quarry_request request = {.size = PACKET_SIZE, .flags = QUARRY_URGENT};
  void *packet = quarry_alloc_with(kheap, &request);
  if (!packet) kernel_panic("a packet was dropped");
  quarry_free(kheap, packet);
  __atomic_add_fetch(&packets, 1, __ATOMIC_RELAXED);
  return context;
}

static void map(struct space *space, size_t page, void *frame, unsigned bits) {
  if (!frame || !space_map(space, USER_BASE + page * PAGE_SIZE, frame, bits))
    kernel_panic("out of memory");
}

/* It reads through the MMU, and so sees a frame or a table that another owner has too. */
static void run_process(size_t first_index) {
  struct space *space = space_new();
  assert(space);
  for (size_t i = 0; i < FILE_PAGES; i++) map(space, i, page_cache_get(first_index + i), TO_READ);
  for (size_t i = 0; i < OWN_PAGES; i++)
    map(space, FILE_PAGES + i, frame_new(QUARRY_ZERO), TO_WRITE);

  uint64_t *kernel_root = current_root();
  load_root(space->root);
  volatile size_t *file = (size_t *)USER_BASE;
  volatile size_t *own = file + FILE_PAGES * PAGE_WORDS;
  for (size_t i = 0; i < OWN_PAGES; i++) {
    assert(own[i * PAGE_WORDS] == 0);
    own[i * PAGE_WORDS] = SIZE_MAX;
  }
  for (size_t i = 0; i < FILE_PAGES; i++) assert(file[i * PAGE_WORDS] == first_index + i);
  load_root(kernel_root);
  space_free(space);
}

/* The page cache has no 2 MiB to spare, so this takes many evictions. */
static void use_a_huge_page(void) {
  static void *frames[HUGE_SIZE / PAGE_SIZE];
  struct space *space = space_new();
  if (!space || !frames_new_huge(frames)) kernel_panic("no huge page");
  for (size_t i = 0; i < HUGE_SIZE / PAGE_SIZE; i++) map(space, i, frames[i], TO_WRITE);
  space_free(space);
}

/* Adds blocks to a list until there are no more. */
static void **take_all(size_t size, void **list) {
  struct quarry_request request = {.size = size, .flags = QUARRY_RECLAIM};
  for (void **block; (block = quarry_alloc_with(kheap, &request)); list = block) *block = list;
  return list;
}

/* The page cache gives up every page. Only the reserve can then serve the next packet. */
static void run_out_of_memory(void) {
  void **list = take_all(PACKET_SIZE, take_all(PAGE_SIZE, NULL));
  assert(page_cache_evict(1) == 0);
  const unsigned before = packets;
  iset(true);
  while (__atomic_load_n(&packets, __ATOMIC_RELAXED) == before) am_sleep();
  iset(false);
  while (list) {
    void **next = *list;
    quarry_free(kheap, list);
    list = next;
  }
}

static void run(void) {
  const size_t ram_pages = quarry_stat(kheap, QUARRY_BYTES_TOTAL) / PAGE_SIZE;
  iset(true);
  /* Each process shares half of its pages with the one before. */
  size_t first_index;
  do {
    first_index = __atomic_fetch_add(&processes, 1, __ATOMIC_RELAXED) * (size_t)FILE_PAGES / 2;
    run_process(first_index);
  } while (first_index < 2 * ram_pages);
  iset(false);
  if (__atomic_add_fetch(&finished, 1, __ATOMIC_ACQ_REL) < cpu_count())
    for (;;) am_relax();

  /* on_low has kept the pool well above the reserve. */
  const size_t least_free = quarry_stat(kheap, QUARRY_POOL_LEAST_FREE);
  assert(least_free > 512 << 10);
  use_a_huge_page();
  run_out_of_memory();
  assert(quarry_check(kheap) == QUARRY_OK && quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == 0);
  printf("%u processes read twice the RAM, with at least %zu KB free\n", processes,
         least_free >> 10);
  halt(0);
}

int main(const char *args) {
  (void)args;
  memory_start();
  page_cache_start();
  spaces_start();
  cte_init(on_tick);
  return !mpe_init(run);
}
