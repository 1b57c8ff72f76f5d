/* A second heap, with fine classes, that lives on pages from the kernel's own. It grows to hold a
 * burst while CPUs also ask it to shrink, and at the end must give nearly everything back. */
#include <workload.h>

enum { FIRST_REGION = 128 << 10, GRANULE = 64 << 10, MOST_PIECES = 4096, MOST_PERCENT_KEPT = 2 };
enum { BURST = 24000, BLOCKS_PER_RELEASE = 1000 };

static quarry_t *borrower;

/* What it has of the kernel's heap. The first region is one of them. */
static struct piece {
  void *base;
  size_t size;
} pieces[MOST_PIECES];
static size_t lent;

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  (void)context, (void)request;
  void *base = quarry_alloc_with(pmm_heap, &(struct quarry_request){.size = size, .align = align});
  if (!base) return NULL;
  for (struct piece *piece = pieces; piece < pieces + MOST_PIECES; piece++) {
    void *none = NULL;
    if (peek(piece->base) || !__atomic_compare_exchange_n(&piece->base, &none, base, false,
                                                          __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
      continue;
    piece->size = size;
    bump(lent, size);
    return base;
  }
  fail("the second heap wants more than %d pieces", MOST_PIECES);
}

static void take_back(struct piece *piece) {
  void *base = peek(piece->base);
  bump(lent, -piece->size);
  __atomic_store_n(&piece->base, NULL, __ATOMIC_RELEASE);
  pmm->free(base);
}

/* The fill spoils any block or bookkeeping that is still there. */
static void put_pages(void *context, void *base, size_t size) {
  (void)context;
  struct piece *piece = pieces;
  while (piece < pieces + MOST_PIECES && peek(piece->base) != base) piece++;
  if (piece == pieces + MOST_PIECES || piece->size != size)
    fail("put_pages got %zu bytes at %p, which is no piece", size, base);
  memset(base, 0xdd, size);
  take_back(piece);
}

static void create(void) {
  struct quarry_config config = {.cpus = cpu_count(),
                                 .fine_classes = true,
                                 .granule = GRANULE,
                                 .get_pages = get_pages,
                                 .put_pages = put_pages};
  void *region = get_pages(NULL, FIRST_REGION, PAGE, NULL);
  enum quarry_status status = quarry_init(&borrower, region, FIRST_REGION, &config);
  if (status != QUARRY_OK)
    fail("the second heap's quarry_init says %s", quarry_status_name(status));
}

static void check(void) {
  enum quarry_status status = quarry_check(borrower);
  if (status != QUARRY_OK)
    fail("the second heap's quarry_check says %s", quarry_status_name(status));
  unsigned long long total = quarry_stat(borrower, QUARRY_BYTES_TOTAL);
  if (total != lent) fail("the second heap counts %llu bytes, but was lent %zu", total, lent);
}

static void grow(struct actor *self) {
  for (int i = 1; i <= BURST / cpu_count(); i++) {
    size_t size = size_mixed(&self->rng);
    if (!hoard_one(self, size)) fail("NULL for %zu bytes, though the host has pages", size);
    churn_step(self);
    if (i % BLOCKS_PER_RELEASE == 0) quarry_release(borrower, SIZE_MAX);
  }
}

/* Says how many bytes the heap kept beyond its first region. The kernel then takes those too. */
static size_t dissolve(size_t peak) {
  unsigned long long live = quarry_stat(borrower, QUARRY_BLOCKS_LIVE);
  if (live) fail("the second heap has %llu live blocks, but the kernel holds none", live);
  quarry_release(borrower, SIZE_MAX);
  check();
  size_t kept = lent - FIRST_REGION;
  if (100 * kept > MOST_PERCENT_KEPT * peak)
    fail("nothing is live, but quarry_release left %zu of %zu bytes", kept, peak);
  for (struct piece *piece = pieces; piece < pieces + MOST_PIECES; piece++)
    if (piece->base) take_back(piece);
  return kept;
}

void borrowed(struct actor *self) {
  size_t peak = 0, kept = 0;
  if (self->cpu == 0) create();
  barrier();
  self->heap = borrower;
  grow(self);
  barrier();
  if (self->cpu == 0) {
    check();
    peak = lent;
  }
  clear_table(self);
  clear_hoard(self);
  self->heap = NULL;
  if (self->cpu == 0) kept = dissolve(peak);
  pass(self, "grew to %zu KiB, and kept %zu", peak >> 10, kept >> 10);
}
