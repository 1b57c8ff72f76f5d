/* Blocks that change hands, while other calls look on. */
#include "crew.h"
#include "ring.h"

#include <sched.h>

static struct crew crew;

static void trade_once(struct worker *w) {
  struct quarry_request request = {.size = crew.size ? crew.size : size_wide(&w->rng) % (40 * KIB)};
  if (!crew.size && rng_below(&w->rng, 16) == 0) request.align = 1u << rng_below(&w->rng, 16);
  crew_free(&crew, crew_swap(w, COUNT(crew.slots), crew_alloc(&crew, &request)));
}

static void trade(struct worker *w) {
  for (unsigned step = crew_steps(40000); step; step--) trade_once(w);
}

/* Runs the work, which must free all that it allocates, and requires that no page is lost. */
static struct qr_counters run_without_loss(void (*work)(struct worker *worker)) {
  const size_t pages = test_capacity(crew.heap, PAGE);
  crew_run(&crew, work);
  test_audit_empty(crew.heap);
  const struct qr_counters counters = test_counters(crew.heap);
  assert_int_equal(test_capacity(crew.heap, PAGE), pages);
  return counters;
}

/* Size 0 is a mix. */
TEST_EACH(blocks_change_hands, size, 0, 2, 64, PAGE, 3 * PAGE) {
  crew_start(&crew, 8 * MIB, 8 * MIB, CONFIG(.cpus = CREW));
  crew.size = size;
  const struct qr_counters counters = run_without_loss(trade);
  assert_true(size >= PAGE || test_padded || counters.remote_frees > 0);
}

static void trade_briefly(struct worker *w) {
  for (unsigned step = crew_steps(8000); step; step--) trade_once(w);
}

TEST(blocks_change_hands_in_a_heap_that_keeps_running_dry) {
  crew_start(&crew, 512 * KIB, 512 * KIB, CONFIG(.cpus = CREW));
  run_without_loss(trade_briefly);
  assert_true(quarry_stat(crew.heap, QUARRY_FAILED_ALLOCS) > 10);
}

TEST_EACH_IF(!test_unique_cpus, threads_share_caches, cpus, 1, 3) {
  crew_start(&crew, MIB, MIB, CONFIG(.cpus = cpus));
  run_without_loss(trade_briefly);
}

/* Even CPUs produce and odd ones consume, so whole slabs are emptied from afar. */
static void hand_over(struct worker *w) {
  enum { SLOTS = 128 };
  static struct ring rings[CREW / 2];
  static void *slots[CREW / 2][SLOTS];
  struct ring *ring = &rings[w->cpu / 2];
  void **slot = slots[w->cpu / 2];
  for (unsigned step = crew_steps(40000); step; step--) {
    if (w->cpu % 2) {
      while (!ring_holds(ring, 1)) sched_yield();
      void *block = slot[ring_front(ring, SLOTS)];
      ring_consume(ring, 1);
      crew_free(&crew, block);
    } else {
      while (!ring_has_room(ring, SLOTS, 1)) sched_yield();
      require(slot[ring_back(ring, SLOTS)] =
                  crew_alloc(&crew, REQUEST(.size = size_mixed(&w->rng))));
      ring_produce(ring, 1);
    }
  }
}

TEST(producers_and_consumers) {
  crew_start(&crew, 8 * MIB, 8 * MIB, CONFIG(.cpus = CREW));
  run_without_loss(hand_over);
}

/* ---- Two CPUs trade while the other two do something else ---- */

static void (*sideline)(struct worker *worker);

static void trade_or_watch(struct worker *w) {
  if (w->cpu < 2) {
    trade_briefly(w);
    while (__atomic_load_n(&crew.finished, __ATOMIC_RELAXED) < 2) trade_once(w);
    return;
  }
  for (unsigned round = crew_steps(400); round; round--) sideline(w);
  __atomic_add_fetch(&crew.finished, 1, __ATOMIC_RELAXED);
}

static void trim(struct worker *w) { require(quarry_trim(w->crew->heap) % PAGE == 0); }
static void check(struct worker *w) { require(quarry_check(w->crew->heap) == QUARRY_OK); }

static void count(struct worker *w) {
  require(quarry_stat(crew.heap, QUARRY_BYTES_TOTAL) == 2 * MIB);
  require(quarry_stat(crew.heap, rng_between(&w->rng, QUARRY_BYTES_LIVE, QUARRY_BLOCKS_LIVE)) <
          2 * MIB);
}

/* The answer for a block in hand is exact. For any other address it is at least consistent. */
static void look_up(struct worker *w) {
  for (unsigned i = 0; i < 20; i++) {
    char *block = crew_swap(w, COUNT(crew.slots), NULL);
    require(!block || (test_size_of(crew.heap, block) > 0 && quarry_page_tag(crew.heap, block)));
    crew_free(&crew, block);
    const char *address = (char *)crew.context + rng_below(&w->rng, 2 * MIB);
    struct quarry_block found;
    if (quarry_lookup(crew.heap, address, &found))
      require((size_t)(address - (char *)found.base) < found.size);
  }
}

static void resize(struct worker *w) {
  unsigned char *block = NULL;
  for (size_t i = 0, size = 0; i < 20; i++) {
    const size_t wanted = size_wide(&w->rng) % (100 * KIB) + 1;
    unsigned char *resized = quarry_realloc(crew.heap, block, REQUEST(.size = wanted));
    if (!resized) continue;
    require(test_all_bytes(resized, size < wanted ? size : wanted, w->cpu));
    block = resized;
    size = wanted;
    memset(block, w->cpu, size);
  }
  quarry_free(crew.heap, block);
}

static _Thread_local struct test_faults faults;

static void record_fault(void *context, const struct quarry_fault *fault) {
  require(!context && faults.count == 0);
  test_record_fault(&faults, fault);
}

static void free_badly(struct worker *w) {
  for (unsigned i = 0; i < 20; i++) {
    char *block = crew_swap(w, COUNT(crew.slots), NULL);
    if (!block) continue;
    quarry_free(crew.heap, block + 1);
    require(faults.count-- == 1);
    require(test_padded || (faults.last.why == QUARRY_INTERIOR && faults.last.block.base == block));
    crew_free(&crew, block);
  }
}

static const struct {
  const char *name;
  void (*call)(struct worker *worker);
} sidelines[] = {{"trim", trim},           {"check", check},    {"stat", count},
                 {"report", crew_report},  {"lookup", look_up}, {"realloc", resize},
                 {"bad_frees", free_badly}};

static void run_sideline(size_t i) {
  const struct quarry_config config = {.cpus = CREW, .page_tag_size = 4, .on_fault = record_fault};
  char *memory = crew_start(&crew, 2 * MIB, 2 * MIB, &config);
  crew.context = memory;
  sideline = sidelines[i].call;
  run_without_loss(trade_or_watch);
}

TEST_FAMILY(sideline_tests) {
  for (size_t i = 0; i < COUNT(sidelines); i++)
    test_add(run_sideline, i, "%s_while_others_run", sidelines[i].name);
}
