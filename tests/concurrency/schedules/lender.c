#include "host.h"
#include "inspect.h"

enum { PAGES = SIM_MEMORY / 2 / SIM_PAGE + 32 };

static struct page {
  bool lent;
  size_t piece; /* the size of the one that starts here */
  struct clock returned;
} pages[PAGES];

char *lender_latest;
unsigned long lender_returns;

static struct lender rules;
static unsigned depths[SIM_CPUS];
static size_t spread; /* pieces start within so many pages of the top */

static void run_inside(void) {
  require(!port_masked[sim_cpu]);
  sim_step();
  if (depths[sim_cpu]++ < 2 && rules.inside && sim_racing) rules.inside();
  depths[sim_cpu]--;
}

static size_t top_page(void) { return rules.top ? (size_t)(rules.top - sim_memory) / PAGE : PAGES; }

static bool are_free(size_t first, size_t count) {
  while (count && first < top_page() && !pages[first].lent) {
    first++;
    count--;
  }
  return !count;
}

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  (void)context;
  require(request && !(request->flags & QUARRY_TRY) && size && size % PAGE == 0 && align >= PAGE);
  run_inside();
  if (rules.refuses && rules.refuses()) return NULL;
  size_t first = top_page() - sim_random(spread);
  if (request->below && !rules.ignores_below) {
    const size_t highest = (request->below - size - (uintptr_t)sim_memory) / PAGE;
    if (first > highest) first = highest;
  }
  while (first * PAGE % align || !are_free(first, size / PAGE)) require(first--);
  for (size_t i = first; i < first + size / PAGE; i++) {
    pages[i].lent = true;
    memory_acquire(&pages[i].returned);
  }
  pages[first].piece = size;
  memory_map(sim_memory + first * PAGE, size);
  lender_latest = sim_memory + first * PAGE;
  return lender_latest;
}

static void require_wiped(const unsigned char *piece, size_t size) {
  for (const unsigned char *at = piece; at < piece + size; at++)
    if (*at && *at != SIM_GARBAGE)
      sim_fail("the byte +%#tx has come back unwiped", (const char *)at - sim_memory);
}

static void put_pages(void *context, void *base, size_t size) {
  (void)context;
  const size_t first = (size_t)((char *)base - sim_memory) / PAGE;
  require(first < PAGES && base == sim_memory + first * PAGE && pages[first].piece == size);
  if (rules.wipes) require_wiped(base, size);
  memory_unmap(base, size);
  lender_returns += sim_racing;
  const struct clock now = memory_release();
  for (size_t i = 0; i < size / PAGE; i++) pages[first + i] = (struct page){.returned = now};
  run_inside();
}

void lender_boot(struct lender lender) {
  rules = lender;
  spread = lender.top ? 1 : SIM_PICK(1, 32, 200);
  lender_latest = NULL;
  for (size_t i = 0; i < PAGES; i++) pages[i] = (struct page){0};
  memory_unmap(sim_memory, PAGES * PAGE);
  /* The smaller region has no room for magazines, so that is borrowed too. */
  host_boot_with(0, SIM_PICK(10, 10, 64),
                 (struct quarry_config){.granule = SIM_PICK(1, 1, 2, 4) * PAGE,
                                        .get_pages = get_pages,
                                        .put_pages = put_pages,
                                        .wipe = lender.wipes});
}

static void require_in_region(void *context, const struct qr_extent *extent) {
  (void)context;
  require(extent->base >= (uintptr_t)HOST_BASE || extent->kind == QR_EXTENT_BOOKKEEPING);
}

void lender_finish(void) {
  quarry_release(host_heap, SIZE_MAX);
  qr_inspect_extents(host_heap, require_in_region, NULL);
}
