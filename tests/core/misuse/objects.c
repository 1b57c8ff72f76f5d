/* Bad frees of objects, through each call that frees one. */
#include "documented.h"
#include "misuse.h"

#include <stdio.h>

static struct {
  quarry_t *heap;
  quarry_cache_t *cache, *twin; /* of the same size */
  size_t size;
  char *object, *neighbour;
  struct test_faults faults;
} s;

static void set_scene(size_t size, bool with_hook) {
  memset(&s, 0, sizeof s);
  s.size = size;
  s.heap = test_heap_at(
      test_reserve(4 * MIB), 4 * MIB,
      FINE(.cpus = CPUS, .context = &s.faults, .on_fault = with_hook ? test_record_fault : NULL));
  s.cache = test_cache(s.heap, CACHE(.name = "cache", .size = size));
  s.twin = test_cache(s.heap, CACHE(.name = "twin", .size = size));
  test_port.cpu = OWNER;
  test_garbage(s.neighbour = quarry_cache_alloc(s.cache), size);
  s.object = quarry_cache_alloc(s.cache);
}

static struct quarry_fault in_live(enum quarry_status why, char *block, size_t offset) {
  return (struct quarry_fault){
      why, block + offset, {.base = block, .size = test_size_of(s.heap, block)}};
}

static struct quarry_fault not_live(const void *address) {
  return (struct quarry_fault){.why = QUARRY_NOT_LIVE, .address = address};
}

static struct quarry_fault freed_by(unsigned cpu) {
  test_port.cpu = cpu;
  quarry_cache_free(s.cache, s.object);
  return not_live(s.object);
}

static struct quarry_fault after_the_owner(void) { return freed_by(OWNER); }
static struct quarry_fault after_a_third(void) { return freed_by(THIRD); }

static struct quarry_fault after_a_bulk_free(void) {
  quarry_cache_free_many(s.cache, (void *[]){s.object}, 1);
  return not_live(s.object);
}

static struct quarry_fault after_a_trim(void) {
  freed_by(OTHER);
  quarry_cache_trim(s.cache);
  return not_live(s.object);
}

static struct quarry_fault of_a_destroyed_cache(void) {
  char *object = quarry_cache_alloc(s.twin);
  quarry_cache_free(s.twin, object);
  assert_int_equal(quarry_cache_destroy(s.twin), QUARRY_OK);
  return not_live(object);
}

static struct quarry_fault freed_in_another_cache(void) {
  char *object = quarry_cache_alloc(s.twin);
  quarry_cache_free(s.twin, object);
  return not_live(object);
}

static struct quarry_fault second_byte(void) { return in_live(QUARRY_INTERIOR, s.object, 1); }
static struct quarry_fault last_word(void) {
  return in_live(QUARRY_INTERIOR, s.object, s.size - 4);
}
static struct quarry_fault the_cache_itself(void) { return not_live(s.cache); }

static struct quarry_fault foreign(void) {
  return (struct quarry_fault){.why = QUARRY_FOREIGN, .address = &s};
}

static struct quarry_fault wrong(char *block) { return in_live(QUARRY_WRONG_CACHE, block, 0); }
static struct quarry_fault of_another_cache(void) { return wrong(quarry_cache_alloc(s.twin)); }
static struct quarry_fault plain_block(void) { return wrong(quarry_alloc(s.heap, s.size)); }
static struct quarry_fault plain_page(void) { return wrong(quarry_alloc(s.heap, PAGE)); }
static struct quarry_fault plain_run(void) { return wrong(quarry_alloc(s.heap, 20 * PAGE)); }

static struct quarry_fault after_realloc(void) {
  return wrong(quarry_realloc(s.heap, s.object, REQUEST(.size = s.size)));
}

static const struct {
  const char *name;
  struct quarry_fault (*prepare)(void);
} object_kinds[] = {
    {"double_after_the_owner", after_the_owner},
    {"double_after_a_third", after_a_third},
    {"double_after_a_bulk_free", after_a_bulk_free},
    {"double_after_a_trim", after_a_trim},
    {"double_of_a_destroyed_cache", of_a_destroyed_cache},
    {"double_of_another_cache", freed_in_another_cache},
    {"interior_second_byte", second_byte},
    {"interior_last_word", last_word},
    {"unallocated_cache_itself", the_cache_itself},
    {"foreign", foreign},
    {"wrong_cache", of_another_cache},
    {"wrong_plain_block", plain_block},
    {"wrong_plain_page", plain_page},
    {"wrong_plain_run", plain_run},
    {"wrong_after_realloc", after_realloc},
};

static const size_t sizes[] = {8, 64, 200, PAGE, 5000, 100 * KIB};

static void cache_free(void *address) { quarry_cache_free(s.cache, address); }
static void heap_free(void *address) { quarry_free(s.heap, address); }
static void free_many(void *address) { quarry_cache_free_many(s.cache, &address, 1); }

static void split(void *address) { assert_null(quarry_split(s.heap, address, PAGE)); }

static void resize(void *address) {
  assert_null(quarry_realloc(s.heap, address, REQUEST(.size = 9)));
}

/* Whether the heap still knows the extent of a block that is not live is its own affair. */
static void check_hook(struct quarry_fault expected, void (*misuse)(void *address)) {
  const struct test_stats before = test_stats(s.heap);
  misuse((void *)expected.address);
  const struct quarry_fault *fault = &s.faults.last;
  assert_int_equal(s.faults.count--, 1);
  assert_string_equal(quarry_status_name(fault->why), quarry_status_name(expected.why));
  assert_ptr_equal(fault->address, expected.address);
  if (expected.why != QUARRY_NOT_LIVE)
    assert_true(fault->block.base == expected.block.base &&
                fault->block.size == expected.block.size);
  test_same_stats(s.heap, before);
}

static void run_trial(size_t number) {
  struct quarry_fault (*const prepare)(void) = object_kinds[number / COUNT(sizes)].prepare;
  set_scene(sizes[number % COUNT(sizes)], true);
  struct quarry_fault expected = prepare();
  for (unsigned cpu = OWNER; cpu <= OTHER; cpu++) {
    test_port.cpu = cpu;
    check_hook(expected, cache_free);
    check_hook(expected, free_many);
    if (expected.why == QUARRY_WRONG_CACHE) continue;
    check_hook(expected, heap_free);
    check_hook(expected, resize);
    check_hook(expected, split);
  }
  assert_true(test_is_garbage(s.neighbour, s.size));
  test_audit(s.heap);

  set_scene(s.size, false);
  expected = prepare();
  char start[100];
  snprintf(start, sizeof start, "panic: " FAULT_FORMAT, quarry_status_name(expected.why),
           expected.address);
  const char *message = test_catch(cache_free, (void *)expected.address);
  assert_true(message && strstr(message, start) == message);
}

TEST_FAMILY(object_trials) {
  for (size_t number = 0; number < COUNT(sizes) * COUNT(object_kinds); number++)
    test_add(run_trial, number, "object_%s/%zu", object_kinds[number / COUNT(sizes)].name,
             sizes[number % COUNT(sizes)]);
}

TEST_EACH(free_many_goes_on_after_each_fault, size, 8, 200, 5000) {
  set_scene(size, true);
  char *stranger = quarry_cache_alloc(s.twin), *plain = quarry_alloc(s.heap, size);
  const struct test_blocks good = test_take_objects(s.cache, 300);
  struct test_blocks list = test_list(400);
  for (size_t i = 0; i < good.count; i++) {
    char *const bad[] = {good.at[i], stranger, plain, s.object + 1, (char *)&s, NULL};
    list.at[list.count++] = good.at[i];
    if (i % 25 == 0) list.at[list.count++] = bad[i / 25 % COUNT(bad)];
  }
  test_port.cpu = OTHER;
  quarry_cache_free_many(s.cache, (void **)list.at, list.count);
  assert_int_equal(s.faults.count, 10);
  test_audit_cache(s.cache, 2);
  test_audit_cache(s.twin, 1);
  assert_int_equal(quarry_stat(s.heap, QUARRY_BLOCKS_LIVE), 4);
  test_audit(s.heap);
}

/* A warm CPU frees neighbours in one go, and must check the later ones as well as the first. */
TEST_EACH(free_many_checks_an_object_that_follows_its_neighbour, size, 8, 200) {
  set_scene(size, true);
  test_free_all(s.heap, test_take_objects(s.cache, 100));
  char **good = test_take_objects(s.cache, 40).at;
  void *list[] = {good[0], good[1], good[1], good[2], good[3] + 4, good[4], good[0], good[5]};
  quarry_cache_free_many(s.cache, list, COUNT(list));
  assert_int_equal(s.faults.count, 3);
  assert_true(s.faults.last.why == QUARRY_NOT_LIVE && s.faults.last.address == good[0]);
  assert_int_equal(test_size_of(s.heap, good[3]), size);
  test_audit_cache(s.cache, 2 + 40 - 5);
  test_audit(s.heap);
}
