/* Pieces come and go, through hooks that several CPUs are in at once, while others allocate, free
 * and look on. The host overwrites and unmaps what it gets back. */
#include "crew.h"

static struct crew crew;
static struct lender lender;

static void shrink(struct lender *host, const struct quarry_request *request) {
  if (request->host) quarry_release(host->heap, request->host);
}

/* The slots fill and empty by turns, so that whole pieces fall free. */
static void trade_once(struct worker *w, unsigned step) {
  void *block = NULL;
  if (step / 128 % 2 && step % 4 == 0)
    block = crew_claim(&crew, quarry_cache_alloc(crew.context), 1000, 8);
  else if (step / 128 % 2)
    block = crew_alloc(&crew, REQUEST(.size = size_wide(&w->rng) % (100 * KIB),
                                      .host = step % 8 == 1 ? 64 * KIB : 0));
  block = crew_swap(w, 64, block);
  require(!block || (test_size_of(crew.heap, block) && quarry_page_tag(crew.heap, block)));
  crew_free(&crew, block);
}

static bool has_repaid(void) {
  pthread_mutex_lock(&lender.lock);
  const size_t returned = lender.returned;
  pthread_mutex_unlock(&lender.lock);
  return returned > 10;
}

/* Even a quick run is long. Of a host that runs out, most pieces hold bookkeeping for good, so the
 * rest seldom fall free. */
static void borrow_and_release(struct worker *w) {
  const unsigned steps = crew_steps(test_quick ? 48000 : 8000);
  for (unsigned step = 0; crew_goes_on(step, steps, has_repaid); step++) {
    trade_once(w, step);
    const unsigned draw = rng_below(&w->rng, 256);
    test_port.dawdles = draw < 4 || draw == 13 || draw == 16;
    if (draw < 12) require(quarry_release(crew.heap, draw % 2 ? SIZE_MAX : 1) % PAGE == 0);
    if (draw == 12) require(quarry_check(crew.heap) == QUARRY_OK);
    if (draw == 13) require(quarry_stat(crew.heap, QUARRY_BYTES_FREE) < lender.room);
    if (draw == 14) require(quarry_stat(crew.heap, QUARRY_POOL_LARGEST) < lender.room);
    if (draw == 15) crew_report(w);
  }
}

static const struct {
  const char *name;
  size_t granule;
  struct lender lender;
} hosts[] = {
    {"unmaps", 16 * KIB, {.unmaps = true}},
    {"sleeps", 64 * KIB, {.sleeps = true}},
    {"fails_at_random", PAGE, {.unmaps = true, .refuses = 50}},
    {"runs_out", 64 * KIB, {.unmaps = true, .budget = 512 * KIB}},
    {"shrinks_the_heap", 16 * KIB, {.unmaps = true, .on_get = shrink}},
};

static void run_host(size_t i) {
  lender = hosts[i].lender;
  lender.room = 16 * MIB;
  crew_borrow(&crew, &lender, FINE(.cpus = CREW, .page_tag_size = 1, .granule = hosts[i].granule));
  const uint64_t first_region = quarry_stat(crew.heap, QUARRY_BYTES_TOTAL);
  const unsigned refuses = lender.refuses;
  lender.refuses = 0;
  crew.context = test_cache(crew.heap, CACHE(.size = 1000));
  lender.refuses = refuses;
  crew_run(&crew, borrow_and_release);
  assert_true(has_repaid());
  assert_int_equal(quarry_cache_destroy(crew.context), QUARRY_OK);
  quarry_release(crew.heap, SIZE_MAX);
  assert_int_equal(quarry_stat(crew.heap, QUARRY_BYTES_TOTAL), first_region + lender.lent);
  test_audit_empty(crew.heap);
}

/* No CPU calls quarry_release. Blocks of ever other sizes leave idle pieces that do not suit. */
static void borrow_in_exchange(struct worker *w) {
  for (unsigned step = 0; crew_goes_on(step, crew_steps(2400), has_repaid); step++) {
    const size_t most = rng_below(&w->rng, 8) ? 2 * PAGE : 300 * KIB;
    char *block = NULL;
    test_port.dawdles = step % 16 == 0;
    if (step / 64 % 2) block = crew_alloc(&crew, REQUEST(.size = 1 + rng_below(&w->rng, most)));
    block = crew_swap(w, 16, block);
    crew_look_up(w, block);
    require(!block || quarry_page_tag(crew.heap, block));
    crew_free(&crew, block);
    if (step % 64 == w->cpu) require(quarry_check(crew.heap) == QUARRY_OK);
  }
}

/* A host with a budget also makes the heap drain, and give back all that is idle. */
TEST_EACH(pieces_leave_from_allocations, budget, 0, 768 * KIB) {
  lender = (struct lender){.room = 16 * MIB, .unmaps = true, .budget = budget};
  crew_borrow(&crew, &lender, FINE(.cpus = CREW, .page_tag_size = 1, .granule = 16 * KIB));
  const uint64_t first_region = quarry_stat(crew.heap, QUARRY_BYTES_TOTAL);
  crew_run(&crew, borrow_in_exchange);
  assert_true(has_repaid());
  assert_int_equal(quarry_stat(crew.heap, QUARRY_BYTES_TOTAL), first_region + lender.lent);
  test_audit_empty(crew.heap);
}

TEST_FAMILY(host_tests) {
  for (size_t i = 0; i < COUNT(hosts); i++)
    test_add(run_host, i, "pieces_come_and_go_with_a_host_that_%s", hosts[i].name);
}
