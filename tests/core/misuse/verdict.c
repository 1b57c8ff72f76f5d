#include "documented.h"
#include "misuse.h"

#include <stdio.h>

static const size_t sizes[] = {CLASS_SIZES, 2 * PAGE, 3 * PAGE, SLAB, 9 * PAGE, 130 * PAGE};

struct trial {
  const struct kind *kind;
  size_t size;
  unsigned cpu; /* that makes the bad call */
  char *memory, *next;
  struct test_faults faults;
  struct scene scene;
  struct quarry_fault expected;
};

static size_t region_size(size_t size) { return size > MIB / 4 ? 4 * MIB + PAGE : 384 * KIB; }

/* The blocks come from the higher region, which is the second. */
static void make_neighbours(struct trial *t, bool with_hook) {
  struct scene *s = &t->scene;
  *s = (struct scene){.low = t->memory, .region_size = region_size(t->size), .size = t->size};
  s->high = s->low + s->region_size + SLAB;
  s->heap = test_heap_at(s->low, s->region_size,
                         CONFIG(.cpus = CPUS, .context = &t->faults,
                                .on_fault = with_hook ? test_record_fault : NULL));
  assert_int_equal(quarry_add_region(s->heap, s->high, s->region_size), QUARRY_OK);
  test_garbage(s->before = alloc_on(s->heap, OWNER, s->size), s->size);
  s->block = quarry_alloc(s->heap, s->size);
  test_garbage(s->after = quarry_alloc(s->heap, s->size), s->size);
}

static void set_scene(struct trial *t, bool with_hook) {
  make_neighbours(t, with_hook);
  t->scene.next = t->next;
  t->expected = t->kind->prepare(&t->scene);
  assert_int_equal(t->faults.count, 0);
  test_port.cpu = t->cpu;
}

static void bad_free(void *context) {
  const struct trial *t = context;
  quarry_free(t->scene.heap, (void *)t->expected.address);
}

static void bad_realloc(void *context) {
  const struct trial *t = context;
  assert_null(quarry_realloc(t->scene.heap, (void *)t->expected.address, REQUEST(.size = t->size)));
}

static void bad_split(void *context) {
  const struct trial *t = context;
  assert_null(quarry_split(t->scene.heap, (void *)t->expected.address, PAGE));
}

/* A hash of how the heap carries on: its figures, and the blocks that each CPU gets next. */
static uint64_t future(const struct scene *s) {
  uint64_t hash = 0;
  for (unsigned i = 0; i < 4 * CPUS; i++)
    hash = rng_hash(hash + (uintptr_t)alloc_on(s->heap, i / 4, s->size));
  const struct test_stats stats = test_stats(s->heap);
  for (size_t i = 0; i < COUNT(stats.of); i++) hash = rng_hash(hash + stats.of[i]);
  assert_true(!s->before || test_is_garbage(s->before, s->size));
  assert_true(!s->after || test_is_garbage(s->after, s->size));
  assert_int_equal(quarry_check(s->heap), QUARRY_OK);
  return hash;
}

static void check_hook(struct trial *t, void (*misuse)(void *trial), uint64_t innocent_future) {
  set_scene(t, true);
  misuse(t);
  const struct quarry_fault *fault = &t->faults.last;
  assert_int_equal(t->faults.count, 1);
  assert_string_equal(quarry_status_name(fault->why), quarry_status_name(t->expected.why));
  assert_ptr_equal(fault->address, t->expected.address);
  if (t->scene.may_forget && !fault->block.base) t->expected.block = (struct quarry_block){0};
  assert_ptr_equal(fault->block.base, t->expected.block.base);
  assert_int_equal(fault->block.size, t->expected.block.size);
  assert_true(!fault->block.allocated.caller && !fault->block.freed.caller);
  assert_int_equal(future(&t->scene), innocent_future);
  assert_int_equal(t->faults.count--, 1);
}

static void check_panic(struct trial *t, void (*misuse)(void *trial)) {
  set_scene(t, false);
  const char *message = test_catch(misuse, t);
  assert_non_null(message);
  const struct quarry_fault *fault = &t->expected;
  char line[200];
  const int length = snprintf(line, sizeof line, "panic: " FAULT_FORMAT,
                              quarry_status_name(fault->why), fault->address);
  if (t->faults.last.block.base) /* as check_hook found it */
    snprintf(line + length, sizeof line - length, FAULT_BLOCK_FORMAT, fault->block.size,
             fault->block.base);
  assert_string_equal(message, line);
}

static struct trial trial_of(size_t number) {
  return (struct trial){.cpu = number % 2,
                        .size = sizes[number / 2 % COUNT(sizes)],
                        .kind = &kinds[number / 2 / COUNT(sizes)]};
}

static void run_trial(size_t number) {
  struct trial t = trial_of(number);
  t.memory = test_reserve(2 * region_size(t.size) + SLAB);
  make_neighbours(&t, true);
  t.next = quarry_alloc(t.scene.heap, t.size);
  set_scene(&t, true);
  const uint64_t innocent_future = future(&t.scene);
  check_hook(&t, bad_free, innocent_future);
  check_hook(&t, bad_realloc, innocent_future);
  check_hook(&t, bad_split, innocent_future);
  check_panic(&t, bad_free);
  check_panic(&t, bad_split);
}

TEST_FAMILY(trials) {
  for (size_t number = 0; number < 2 * COUNT(sizes) * kind_count && !test_padded; number++) {
    const struct trial t = trial_of(number);
    if (t.size >= t.kind->smallest)
      test_add(run_trial, number, "%s/%zu/%s", t.kind->name, t.size,
               t.cpu == OWNER ? "owner" : "other");
  }
}
