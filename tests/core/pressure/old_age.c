/* A heap that is half empty stays usable while its load changes again and again. */
#include "aging.h"
#include "buddy.h"
#include "pressure.h"

#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

/* What is aged: Quarry, or the buddy system if heap is NULL. */
struct subject {
  quarry_t *heap;
  unsigned cpus;
  struct rng rng; /* picks the CPUs, so that both allocators see the same sizes */
  struct buddy buddy;
};

static void *take(void *context, size_t size) {
  struct subject *subject = context;
  if (!subject->heap) return buddy_alloc(&subject->buddy, size);
  return alloc_on(subject->heap, rng_below(&subject->rng, subject->cpus), size);
}

static void give(void *context, void *block, size_t size) {
  struct subject *subject = context;
  if (subject->heap)
    free_on(subject->heap, rng_below(&subject->rng, subject->cpus), block);
  else
    buddy_free(&subject->buddy, block, size);
}

static size_t live_at_first_refusal(struct aging *aging, enum aging_mix mix) {
  struct subject *subject = aging->context;
  if (subject->heap) quarry_trim(subject->heap);
  for (size_t live = aging->live;;) {
    const size_t size = aging_size(mix, &aging->rng);
    if (!take(subject, size)) return live;
    live += size;
  }
}

/* A child that fails must die. In cmocka's handlers it would go on to run the other tests. */
static void leave_cmocka(void) {
  const int signals[] = {SIGSEGV, SIGBUS, SIGILL, SIGFPE};
  for (size_t i = 0; i < COUNT(signals); i++) signal(signals[i], SIG_DFL);
  test_port.on_failure = NULL;
}

/* Filling the heap would change how it ages, so a child fills its own copy. */
static size_t usable_bytes(struct aging *aging, enum aging_mix mix) {
  int ends[2];
  require(pipe(ends) == 0);
  size_t live = 0;
  const pid_t child = fork();
  require(child >= 0);
  if (child == 0) {
    leave_cmocka();
    live = live_at_first_refusal(aging, mix);
    _exit(write(ends[1], &live, sizeof live) != sizeof live);
  }
  close(ends[1]);
  const ssize_t got = read(ends[0], &live, sizeof live);
  close(ends[0]);
  require(waitpid(child, NULL, 0) == child && got == sizeof live);
  return live;
}

struct outcome {
  size_t refusals;
  double usable; /* the least percentage after a phase of mix A or B */
};

static struct outcome age(struct subject *subject, size_t bytes, uint64_t seed) {
  struct aging aging = {
      .alloc = take, .free = give, .context = subject, .load = bytes / 2, .rng = rng_seed(seed, 0)};
  aging.room = aging_room(aging.load);
  aging.blocks = (struct aging_block *)test_reserve(aging.room * sizeof *aging.blocks);
  size_t least = bytes;
  while (aging.phase < AGING_PHASES) {
    const enum aging_mix mix = aging_mix_of(aging.phase);
    aging_run_phase(&aging);
    if (mix != AGING_A && mix != AGING_B) continue;
    const size_t usable = usable_bytes(&aging, mix);
    if (usable < least) least = usable;
  }
  aging_free_all(&aging);
  return (struct outcome){aging.refusals, percent(least, bytes)};
}

static void check_aging(size_t bytes, unsigned cpus, uint64_t seed) {
  struct subject plain = {0};
  buddy_start(&plain.buddy, bytes);
  const struct outcome buddy = age(&plain, bytes, seed);
  assert_non_null(buddy_alloc(&plain.buddy, bytes));

  struct subject subject = {.heap = fine_heap(bytes, cpus), .cpus = cpus, .rng = rng_seed(seed, 1)};
  const struct outcome quarry = age(&subject, bytes, seed);
  test_audit_empty(subject.heap);
  printf("  a buddy system: %zu refused, %.1f%% usable\n", buddy.refusals, buddy.usable);
  printf("  Quarry: %zu refused, %.1f%% usable\n", quarry.refusals, quarry.usable);
  /* The number of requests goes with the heap's size. */
  at_most("requests refused", quarry.refusals, 15000.0 * bytes / (256 * MIB));
  at_least("% usable", quarry.usable, 65);
}

PRESSURE_TEST(an_aged_heap_stays_usable) { check_aging(256 * MIB, 8, 1); }

PRESSURE_TEST(a_smaller_aged_heap_stays_usable) { check_aging(64 * MIB, 3, 2); }
