/* Makes each step's calls, and checks every block. */
#include "player.h"
#include "sizes.h"

enum { MAX_PILE = 1 << 21, MAX_TOLD = 200, TIMED_BLOCKS = 1024, TIMED_NS = 15000000 };
enum order { OLDEST_FIRST, NEWEST_FIRST, EVERY_OTHER };

static struct checker checker = {.edge = 256, .stride = 1 << 16};
static struct block named[MAX_STEPS], interrupts_own[AM_MAX_CPUS];
static unsigned live_blocks;

/* The blocks that fills took. Those below `ballast` stay to the end. */
static struct {
  struct block *blocks;
  size_t count, ballast;
} pile;

static bool is_live(const struct block *block) { return PEEK(block->state) == BLOCK_LIVE; }

static void tell_overlaps(const struct block *blocks, size_t count, const struct block *new) {
  for (const struct block *old = blocks; old < blocks + count; old++) {
    if (!is_live(old) || old->address >= new->address + new->size) continue;
    if (new->address >= old->address + old->size) continue;
    printf("@@ other %zu %zu\n", (size_t)old->address, old->size);
    return;
  }
}

static _Noreturn void fail(const char *rule, const struct block *block, size_t detail) {
  report_begin();
  printf("@@ block %zu %zu %zu\n", (size_t)block->address, block->size, detail);
  if (strcmp(rule, "overlap") == 0) {
    tell_overlaps(named, LENGTH(named), block);
    tell_overlaps(pile.blocks, pile.count, block);
    tell_overlaps(interrupts_own, LENGTH(interrupts_own), block);
  }
  report_end(rule);
}

/* With interrupts in the script, most calls are made with them on, and some with them off. */
static bool enter(bool freeing) {
  if (!watch_call()->interrupted) watch_call()->freeing = freeing;
  bool on = script.interrupts && !watch_call()->interrupted && rng_below(watch_rng(), 4);
  iset(on);
  watch_enter();
  return on;
}

static void leave(bool were_on, const struct block *block) {
  bool on = ienabled();
  iset(false);
  if (script.interrupts && on != were_on) fail("mask", block, on);
  watch_leave();
}

static void claim(struct block *block) {
  static const char *const rules[] = {[CHECK_MISALIGNED] = "alignment",
                                      [CHECK_OUT_OF_BOUNDS] = "bounds",
                                      [CHECK_OVERLAP] = "overlap"};
  size_t align = script.unaligned ? 1 : pmm_alignment(block->size);
  enum check_result result = checker_claim(&checker, block->address, block->size, align);
  if (result != CHECK_OK) fail(rules[result], block, align);
  __atomic_fetch_add(&live_blocks, 1, __ATOMIC_RELAXED);
}

/* A block of no size may lie anywhere. */
static bool take(struct block *block, size_t size) {
  block->size = size;
  bool were_on = enter(false);
  block->address = pmm->alloc(size);
  leave(were_on, block);
  bool got = block->address != NULL;
  if (got && size) claim(block);
  __atomic_store_n(&block->state, got ? BLOCK_LIVE : BLOCK_DONE, __ATOMIC_RELEASE);
  return got;
}

static void check_contents(const struct block *block) {
  size_t change = checker_first_change(&checker, block->address, block->size);
  if (change < block->size) fail("contents", block, change);
}

static void call_free(char *address) {
  bool were_on = enter(true);
  pmm->free(address);
  leave(were_on, &(struct block){.address = address});
}

static void give_back(struct block *block) {
  while (PEEK(block->state) == BLOCK_AWAITED) stage_wait();
  if (__atomic_load_n(&block->state, __ATOMIC_ACQUIRE) != BLOCK_LIVE) return;
  check_contents(block);
  checker_unmark(&checker, block->address, block->size);
  if (block->size) __atomic_fetch_sub(&live_blocks, 1, __ATOMIC_RELAXED);
  POKE(block->state, BLOCK_DONE);
  call_free(block->address);
}

static size_t fill(size_t size, size_t most) {
  size_t count = 0;
  for (; most == 0 || count < most; count++, pile.count++) {
    if (pile.count == MAX_PILE) {
      report_begin();
      report_end("tired");
    }
    if (!take(&pile.blocks[pile.count], size)) break;
  }
  return count;
}

/* Leaves only a little of the heap free, so that small blocks soon fill it. */
static void add_ballast(size_t room) {
  fill(MIB, 0);
  for (; room >= MIB && pile.count > 0; room -= MIB) give_back(&pile.blocks[--pile.count]);
  pile.ballast = pile.count;
}

static void drain(enum order order) {
  for (size_t i = 0; i < pile.count - pile.ballast; i += order == EVERY_OTHER ? 2 : 1)
    give_back(&pile.blocks[order == NEWEST_FIRST ? pile.count - 1 - i : pile.ballast + i]);
  if (order != EVERY_OTHER) pile.count = pile.ballast;
}

/* Replaces small blocks at random, unchecked. */
static void time_churn(void) {
  static void *blocks[TIMED_BLOCKS];
  struct rng rng = rng_seed(0, 0);
  for (int i = 0; i < TIMED_BLOCKS; i++) blocks[i] = pmm->alloc(size_small(&rng));
  uint64_t start = stage_clock_ns(), spent = 0, pairs = 0;
  for (; spent < TIMED_NS; spent = stage_clock_ns() - start) {
    for (int i = 0; i < TIMED_BLOCKS; i++, pairs++) {
      void **block = &blocks[rng_below(&rng, TIMED_BLOCKS)];
      if (*block) pmm->free(*block);
      *block = pmm->alloc(size_small(&rng));
    }
  }
  printf("@@ count %zu\n", (size_t)(spent * 1000 / pairs));
}

void calls_play(const struct step *step) {
  switch (step->op) {
  case OP_ALLOC:
  case OP_MUST:
    if (!take(&named[step->a], step->b) && step->op == OP_MUST && PEEK(live_blocks) == 0)
      fail("refusal", &named[step->a], 0);
    break;
  case OP_FREE:
    give_back(&named[step->a]);
    break;
  case OP_FILL:
    printf("@@ count %zu\n", fill(step->a, step->b));
    break;
  case OP_BALLAST:
    add_ballast(step->a);
    break;
  case OP_DRAIN:
    drain(step->a);
    break;
  case OP_BAD:
    if (named[step->a].address) call_free(named[step->a].address + step->b);
    break;
  case OP_WILD:
    call_free(step->a ? (char *)heap.end + step->a : NULL);
    break;
  case OP_TIME:
    time_churn();
  }
}

/* The handler keeps its block until the next interrupt. */
void calls_interrupt(void) {
  struct block *block = &interrupts_own[cpu_current()];
  give_back(block);
  take(block, size_mixed(watch_rng()));
}

void calls_begin(void) {
  void *shadow = stage_zeroes(checker_shadow_size(script.size));
  pile.blocks = stage_table(MAX_PILE * sizeof *pile.blocks);
  heap = stage_heap();
  printf("@@ heap %zu %zu\n", (size_t)heap.start, (size_t)heap.end);
  checker_add_range(&checker, heap.start, script.size, shadow);
  for (const struct step *step = script.steps; step < script.steps + script.count; step++)
    if (step->op == OP_ALLOC || step->op == OP_MUST) named[step->a].state = BLOCK_AWAITED;
}

void calls_end(void) {
  *watch_call() = (struct call){.step = (int)script.count};
  for (const struct step *step = script.steps; step < script.steps + script.count; step++)
    if (step->op == OP_ALLOC && is_live(&named[step->a])) check_contents(&named[step->a]);
  for (size_t i = 0; i < pile.count; i++)
    if (is_live(&pile.blocks[i])) check_contents(&pile.blocks[i]);
}

void calls_tell_addresses(void) {
  for (unsigned i = 0; i < script.count && script.count <= MAX_TOLD; i++) {
    const struct step *step = &script.steps[i];
    if (step->op != OP_ALLOC && step->op != OP_MUST) continue;
    const struct block *block = &named[step->a];
    if (__atomic_load_n(&block->state, __ATOMIC_ACQUIRE) != BLOCK_AWAITED)
      printf("@@ got %u %zu\n", i, (size_t)block->address);
  }
}
