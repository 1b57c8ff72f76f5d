/* A second heap that lives on pages from the kernel's own. It grows to hold a burst while CPUs also
 * ask it to shrink. Then it gets no more, and must trade its idle pieces for large ones unasked. At
 * the end it must give nearly everything back. */
#include <workload.h>

enum { FIRST_REGION = 128 << 10, GRANULE = 64 << 10, MOST_PIECES = 4096, MOST_PERCENT_KEPT = 2 };
enum { BURST = 24000, BLOCKS_PER_RELEASE = 1000, LARGE = 300 << 10, LARGE_ROUNDS = 3 };

static struct second_heap borrower;

/* What it has of the kernel's heap, beside its first region. */
static struct piece {
  void *base;
  size_t size;
} pieces[MOST_PIECES];
static size_t lent, most_lent;

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  (void)context;
  (void)request;
  if (peek(lent) + size > most_lent) return NULL;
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
  struct quarry_config config = {
      .granule = GRANULE, .get_pages = get_pages, .put_pages = put_pages};
  most_lent = SIZE_MAX;
  borrower = second_heap_create(FIRST_REGION, config);
}

static void check_total(void) {
  unsigned long long total = quarry_stat(borrower.heap, QUARRY_BYTES_TOTAL) - FIRST_REGION;
  if (total != lent) fail("the second heap counts %llu bytes, but was lent %zu", total, lent);
}

static void grow(struct actor *self) {
  for (int i = 1; i <= BURST / cpu_count(); i++) {
    size_t size = size_mixed(&self->rng);
    if (!hoard_one(self, size)) fail("NULL for %zu bytes, though the host has pages", size);
    churn_step(self);
    if (i % BLOCKS_PER_RELEASE == 0) quarry_release(borrower.heap, SIZE_MAX);
  }
}

/* No idle piece fits these blocks, and each round's are too long for the pieces of the last. While
 * CPUs race, one may get NULL because the idle pieces are in another's hands, on their way to the
 * host. So one CPU then takes whatever is missing, and must get it. */
static void trade_pieces(struct actor *self) {
  for (size_t round = 0; round < LARGE_ROUNDS; round++) {
    size_t size = LARGE + round * GRANULE;
    size_t count = most_lent * 3 / 4 / size;
    for (size_t i = self->cpu; i < count / 2; i += cpu_count()) hoard_one(self, size);
    barrier();
    while (self->cpu == 0 && hoard_size() < count)
      if (!hoard_one(self, size)) fail("NULL for %zu bytes, though idle pieces could go", size);
    clear_hoard(self);
  }
}

/* Says how many bytes the heap kept beyond its first region. The kernel then takes those too. */
static size_t dissolve(void) {
  quarry_release(borrower.heap, SIZE_MAX);
  check_total();
  size_t kept = lent;
  if (100 * kept > MOST_PERCENT_KEPT * most_lent)
    fail("nothing is live, but quarry_release left %zu of %zu bytes", kept, most_lent);
  second_heap_destroy(borrower);
  for (struct piece *piece = pieces; piece < pieces + MOST_PIECES; piece++)
    if (piece->base) take_back(piece);
  return kept;
}

void borrowed(struct actor *self) {
  if (self->cpu == 0) create();
  barrier();
  self->heap = borrower.heap;
  grow(self);
  clear_table(self);
  if (self->cpu == 0) {
    second_heap_check(borrower, hoard_size());
    check_total();
    most_lent = lent;
  }
  clear_hoard(self);
  trade_pieces(self);
  self->heap = NULL;
  size_t kept = self->cpu == 0 ? dissolve() : 0;
  pass(self, "grew to %zu KiB, and kept %zu", most_lent >> 10, kept >> 10);
}
