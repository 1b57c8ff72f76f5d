/* Under ASan, with or without the debug build. */
#include "holes.h"
#include "scene.h"

#include <sanitizer/asan_interface.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t open_bytes(const char *base, size_t size) {
  size_t count = 0;
  for (size_t i = 0; i < size; i++) count += !__asan_address_is_poisoned(base + i);
  return count;
}

TEST_EACH(only_the_requested_bytes_are_open, size, PADDED_SIZES) {
  quarry_t *heap = test_heap(MIB, 1);
  char *blocks[3];
  for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = quarry_alloc(heap, size);
  for (size_t i = 0; i < COUNT(blocks); i++) {
    assert_int_equal(test_size_of(heap, blocks[i]), size);
    assert_int_equal(open_bytes(blocks[i], size), size);
    assert_int_equal(open_bytes(blocks[i] + size, 16) + open_bytes(blocks[i] - 16, 16), 0);
  }
  quarry_free(heap, blocks[1]);
  assert_ptr_not_equal(quarry_alloc(heap, size), blocks[1]);
  assert_int_equal(open_bytes(blocks[1], size), 0);
}

TEST_EACH(realloc_moves_the_poison, from, 24, 100, PAGE, 20 * PAGE) {
  const size_t sizes[] = {1, from - 3, from + 3, 3 * from};
  quarry_t *heap = test_heap(MIB, 1);
  for (size_t i = 0; i < COUNT(sizes); i++) {
    char *old = quarry_alloc(heap, from);
    char *block = quarry_realloc(heap, old, REQUEST(.size = sizes[i]));
    assert_int_equal(open_bytes(block, sizes[i] + 16), sizes[i]);
    quarry_free(heap, block);
    assert_int_equal(open_bytes(old, from), 0);
  }
}

TEST(the_poison_follows_a_block_that_slides_down) {
  quarry_t *heap = test_heap(MIB, 1);
  const size_t size = 600 * KIB - 20;
  char *old = quarry_alloc(heap, size);
  char *block = quarry_realloc(heap, old, REQUEST(.size = size + 100 * KIB));
  assert_ptr_equal(block, old - 100 * KIB);
  assert_int_equal(open_bytes(block, 700 * KIB), size + 100 * KIB);
}

TEST_EACH(an_empty_heap_is_all_poison_and_has_every_page, size, 1, 100, 1000, PAGE, 3 * PAGE) {
  char *memory = test_memory(256 * KIB);
  quarry_t *heap = test_heap_at(memory, 256 * KIB, NULL);
  const size_t bytes = quarry_stat(heap, QUARRY_BYTES_FREE);
  assert_int_equal(open_bytes(memory, bytes), 0);
  test_capacity(heap, size);
  quarry_trim(heap);
  assert_int_equal(open_bytes(memory, bytes), 0);
  assert_int_equal(test_capacity(heap, PAGE), bytes / PAGE);
}

static void use(quarry_t *heap) {
  const struct test_blocks blocks = test_fill(heap, 100);
  for (size_t i = 0; i < blocks.count; i++) memset(blocks.at[i], 1, 100);
  for (size_t i = 0; i < blocks.count; i += 2) quarry_free(heap, blocks.at[i]);
  test_audit(heap);
}

TEST(poisoned_memory_makes_a_new_heap_or_region) {
  char *memory = test_memory(MIB);
  use(test_heap_at(memory, MIB, NULL));
  quarry_t *heap = test_heap_at(memory + 3, MIB / 4, CONFIG(.page_tag_size = 4));
  assert_int_equal(quarry_add_region(heap, memory + MIB / 2 + 1, MIB / 4), QUARRY_OK);
  char *inner = quarry_alloc(heap, 100 * KIB + 5);
  use(test_heap_at(inner, 100 * KIB + 5, NULL));
  ++*(int *)quarry_page_tag(heap, inner);
  quarry_free(heap, inner);
  use(heap);
}

static void leave_alone(void *context, void *object) { require(!context && object); }
static void wait_for_nobody(void *context) { (void)context; }

/* Readers may go on using a type-stable object until its cache is trimmed. */
TEST_EACH(a_freed_object_is_poisoned_unless_type_stable, size, 1, 13, 200, 5000) {
  quarry_t *heap = test_heap(MIB, 1);
  for (unsigned kind = 0; kind < 4; kind++) {
    quarry_cache_t *cache =
        test_cache(heap, CACHE(.size = size, .align = 1, .construct = kind & 1 ? leave_alone : NULL,
                               .quiesce = kind & 2 ? wait_for_nobody : NULL));
    char *object = quarry_cache_alloc(cache);
    assert_int_equal(open_bytes(object, size), size);
    assert_int_equal(open_bytes(object - 16, size + 32), size);
    quarry_cache_free(cache, object);
    quarry_trim(heap);
    assert_int_equal(open_bytes(object, size), kind & 2 ? size : 0);
    assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
    assert_int_equal(open_bytes(object, size) + open_bytes((char *)cache, 64), 0);
  }
}

TEST_EACH(a_piece_is_poisoned_until_it_goes_back, size, 100, 3 * PAGE) {
  struct lender lender = {.room = 16 * MIB, .untouched = true};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 64 * KIB));
  const struct test_blocks blocks = test_take(heap, size, 100);
  char *last = blocks.at[99];
  assert_true(lender_has_lent(&lender, last));
  assert_int_equal(open_bytes(last, size + 16), size);
  test_free_all(heap, blocks);
  quarry_trim(heap);
  assert_int_equal(open_bytes(last, size), 0);
  quarry_release(heap, SIZE_MAX);
  assert_false(lender_has_lent(&lender, last));
  assert_null(__asan_region_is_poisoned(lender.arena, lender.room));
}

TEST_EACH(a_page_that_a_slab_has_given_up_is_poisoned, size, HOLED_SIZES) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_cache_t *cache = test_cache(heap, CACHE(.size = size));
  const struct hole hole = make_hole(heap, cache, size);
  assert_int_equal(open_bytes(hole.page, PAGE), 0);
  assert_int_equal(open_bytes(hole.before, size) + open_bytes(hole.after, size), 0);
  const struct quarry_request request = {.size = 3000, .below = (uintptr_t)hole.page + PAGE};
  assert_ptr_equal(quarry_alloc_with(heap, &request), hole.page);
  for (size_t i = 0; i < hole.all.count; i++)
    if (hole.all.at[i]) assert_int_equal(open_bytes(hole.all.at[i], size), size);
  /* The slab's end poisons only the pages that it still has. */
  test_free_all(heap, hole.all);
  assert_int_equal(quarry_cache_destroy(cache), QUARRY_OK);
  assert_int_equal(open_bytes(hole.page - PAGE, 3 * PAGE), request.size);
}

TEST_EACH(each_part_of_a_split_has_its_own_poison, size, PAGE + 1, 2 * PAGE, 20 * PAGE - 3) {
  quarry_t *heap = test_heap(MIB, 1);
  for (unsigned frees_first = 0; frees_first < 2; frees_first++) {
    char *first = quarry_alloc(heap, size);
    char *second = quarry_split(heap, first, PAGE);
    assert_int_equal(open_bytes(first, size + 16), size);
    quarry_free(heap, frees_first ? first : second);
    assert_int_equal(open_bytes(first, PAGE), frees_first ? 0 : PAGE);
    assert_int_equal(open_bytes(second, size - PAGE + 16), frees_first ? size - PAGE : 0);
  }
}

TEST_EACH(a_block_that_leaves_a_large_piece_leaves_poison, size, 100, 9 * PAGE) {
  struct lender lender = {.room = 16 * MIB};
  quarry_t *heap = lender_start(&lender, CONFIG(.granule = 64 * KIB));
  char *old = quarry_alloc(heap, 512 * KIB);
  test_garbage(old, size);
  char *block = quarry_realloc(heap, old, REQUEST(.size = size));
  assert_true(test_is_garbage(block, size));
  assert_int_equal(open_bytes(block, size + 16), size);
  assert_int_equal(open_bytes(old, 512 * KIB), 0);
  quarry_release(heap, SIZE_MAX);
  assert_false(lender_has_lent(&lender, old));
  assert_null(__asan_region_is_poisoned(old, 512 * KIB));
}

enum { SECRET = 0x5e, SECRET_SIZE = 200 };

__attribute__((no_sanitize_address)) static size_t secret_bytes(const volatile char *base,
                                                                size_t size) {
  size_t count = 0;
  for (size_t i = 0; i < size; i++) count += base[i] == SECRET;
  return count;
}

TEST_EACH(a_wipe_leaves_poison_and_no_secret, size, 2, 100, PAGE, 20 * PAGE) {
  quarry_t *heap = test_heap_with(MIB, CONFIG(.wipe = true));
  char *block = memset(quarry_alloc(heap, size), SECRET, size);
  assert_ptr_equal(quarry_realloc(heap, block, REQUEST(.size = size / 2)), block);
  assert_int_equal(secret_bytes(block, size), size / 2);
  assert_int_equal(open_bytes(block, size), size / 2);
  quarry_free(heap, block);
  assert_int_equal(secret_bytes(block, size) + open_bytes(block, size), 0);
}

static void hide_secret(void *calls, void *object) {
  require(open_bytes((char *)object - 16, SECRET_SIZE + 32) == SECRET_SIZE);
  memset(object, SECRET, SECRET_SIZE);
  ++*(unsigned *)calls;
}

TEST_EACH(a_destructor_has_just_its_object_open, wipe, false, true) {
  unsigned calls = 0;
  quarry_t *heap = test_heap_with(MIB, CONFIG(.wipe = wipe));
  quarry_cache_t *cache =
      test_cache(heap, CACHE(.size = SECRET_SIZE, .context = &calls, .construct = hide_secret,
                             .destruct = hide_secret));
  const struct test_blocks objects = test_take_objects(cache, 30);
  test_free_all(heap, objects);
  assert_int_equal(secret_bytes(objects.at[0], SECRET_SIZE), SECRET_SIZE);
  quarry_trim(heap);
  assert_int_equal(calls, 2 * objects.count);
  for (size_t i = 0; i < objects.count; i++) {
    assert_int_equal(open_bytes(objects.at[i], SECRET_SIZE), 0);
    if (wipe) assert_int_equal(secret_bytes(objects.at[i], SECRET_SIZE), 0);
  }
}

TEST_IF(!test_debug, asan_alone_is_no_debug_build) {
  quarry_t *heap = test_heap(MIB, 2);
  struct quarry_block found;
  quarry_fail_nth(heap, 1);
  assert_true(quarry_lookup(heap, alloc_on(heap, 1, 10), &found));
  assert_true(!found.allocated.caller && !found.allocated.cpu);
}

/* Has a child run a statement, and requires that the top frame of ASan's report is this line. */
#define assert_stops_here(access, statement)                                                       \
  do {                                                                                             \
    FILE *log = tmpfile();                                                                         \
    if (fork() == 0) {                                                                             \
      dup2(fileno(log), STDERR_FILENO);                                                            \
      statement;                                                                                   \
      _exit(0);                                                                                    \
    }                                                                                              \
    check_report(log, access, __LINE__);                                                           \
  } while (0)

static void check_report(FILE *log, const char *access, int line) {
  char report[4 * KIB] = "", place[64];
  int status = 0;
  wait(&status);
  assert_true(status != 0 && pread(fileno(log), report, sizeof report - 1, 0) > 0);
  fclose(log);
  assert_true(strstr(report, "use-after-poison") && strstr(report, access));
  snprintf(place, sizeof place, "poison.c:%d", line);
  const char *found = strstr(report, place), *second_frame = strstr(report, " #1 ");
  if (!found || found > second_frame) test_fail("the top frame is not %s:\n%s", place, report);
}

TEST_EACH(an_overflow_stops_at_its_line, size, 64, PAGE) {
  quarry_t *heap = test_heap(MIB, 1);
  quarry_alloc(heap, size);
  volatile char *block = quarry_alloc(heap, size);
  quarry_alloc(heap, size);
  block[size - 1] = 1;
  assert_stops_here("WRITE of size 1", block[size] = 1);
}

TEST(a_use_after_free_stops_at_its_line) {
  quarry_t *heap = test_heap(MIB, 1);
  volatile int *block = quarry_alloc(heap, 100);
  block[3] = 1;
  quarry_free(heap, (void *)block);
  quarry_alloc(heap, 100);
  assert_stops_here("READ of size 4", _exit(block[3] - 1));
}
