/* quarry_report: its figures, with the spacing left free. */
#include "inspect.h"
#include "test.h"

#include <stdio.h>

static char transcript[32 * KIB];
static size_t length;

/* Keeps one space between words, and none at the start of a line. */
static void transcribe(void *heap, const char *text) {
  assert_int_equal(test_port.masked, 0);
  test_unlocked(heap);
  for (; *text; text++) {
    assert_true((*text == '\n' || (*text >= ' ' && *text <= '~')) &&
                length + 1 < COUNT(transcript));
    if (*text != ' ' || !strchr(" \n", transcript[length - 1])) transcript[length++] = *text;
  }
  transcript[length] = '\0';
}

static void report(quarry_t *heap) {
  transcript[0] = '\n';
  length = 1;
  quarry_report(heap, transcribe, heap);
  assert_true(length > 1 && transcript[length - 1] == '\n');
}

/* The rest of the first line after `heading` whose first word is `start`. */
static const char *row(const char *heading, const char *start) {
  char wanted[32];
  snprintf(wanted, sizeof wanted, "\n%s ", start);
  const char *table = strstr(transcript, heading), *line = table ? strstr(table, wanted) : NULL;
  if (!line) test_fail("no row '%s' under '%s' in:%s", start, heading, transcript);
  return line + strlen(wanted);
}

/* The nth number of a row, from 0. */
static size_t figure(const char *text, unsigned n) {
  for (size_t value = 0;; value = 0, n--) {
    text += strcspn(text, "0123456789\n");
    assert_int_not_equal(*text, '\n');
    while (*text >= '0' && *text <= '9') value = 10 * value + (*text++ - '0');
    if (n == 0) return value;
  }
}

TEST(report_writes_with_no_lock_held_and_changes_nothing) {
  quarry_t *heap = test_heap(MIB, 64);
  test_fill(heap, 100);
  const struct test_stats before = test_stats(heap);
  report(heap);
  test_same_stats(heap, before);
  row("cpu", test_smp ? "63" : "0");
}

struct slabs {
  size_t count, blocks, bytes;
};

static void count_slabs(void *context, const struct qr_extent *extent) {
  struct slabs *slabs = context;
  if (extent->kind != QR_EXTENT_SLAB) return;
  slabs->count++;
  slabs->blocks += extent->capacity;
  slabs->bytes += extent->size;
}

UNPADDED_TEST(report_gives_each_class) {
  quarry_t *heap = test_heap(4 * MIB, 2);
  char *blocks[64];
  for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = quarry_alloc(heap, 1024);
  quarry_trim(heap);
  for (size_t i = 0; i < 3; i++) free_on(heap, i % 2, blocks[4 * i]);
  report(heap);
  struct slabs slabs = {0};
  qr_inspect_extents(heap, count_slabs, &slabs);
  const size_t slabs_live_cached_use[] = {slabs.count, 61, 3, 6100 / slabs.blocks,
                                          slabs.bytes / KIB};
  for (unsigned i = 0; i < COUNT(slabs_live_cached_use); i++) {
    assert_int_equal(figure(row("class", "1024"), i), slabs_live_cached_use[i]);
    assert_int_equal(figure(row("class", "2"), i), 0);
  }
  assert_int_equal(figure(row("", "quarry:"), 0), 4096);
  assert_int_equal(figure(row("", "quarry:"), 1), 61);
  assert_int_equal(figure(row("", "quarry:"), 2), quarry_stat(heap, QUARRY_BYTES_FREE) / KIB);
}

UNPADDED_TEST(report_gives_large_blocks_and_free_runs) {
  quarry_t *heap = test_heap_at(test_reserve(40 * MIB), 40 * MIB, CONFIG(.cpus = 2));
  const size_t all = quarry_stat(heap, QUARRY_BYTES_FREE) / KIB;
  char *blocks[6];
  for (size_t i = 0; i < COUNT(blocks); i++) blocks[i] = quarry_alloc(heap, 100 * KIB);
  quarry_free(heap, blocks[1]);
  quarry_free(heap, blocks[3]);
  quarry_free(heap, quarry_alloc(heap, 3 * PAGE));
  report(heap);
  assert_int_equal(figure(row("", "large"), 0), 4);
  assert_int_equal(figure(row("", "large"), 1), 400);
  assert_int_equal(figure(row("", "large"), 2), 12);
  assert_int_equal(figure(row("free runs", "64"), 0), 2);
  assert_int_equal(figure(row("free runs", "8192"), 0), 1);
  assert_int_equal(figure(row("", "pool:"), 0), all - 412);
  assert_int_equal(figure(row("", "pool:"), 1), all - 600);
}

/* CPU 1 frees CPU 0's blocks, and parks one of its own, which a trim steals. */
TEST_IF(!test_padded && test_smp, report_gives_each_cpu_and_lock) {
  enum { ACQUISITIONS, SPINS, REFILLS, STEALS, REMOTE_FREES };
  quarry_t *heap = test_heap(16 * MIB, 2);
  const struct test_blocks blocks = test_take(heap, 512, 1000);
  quarry_trim(heap);
  const uint64_t earlier_steals = test_counters(heap).steals;
  test_port.cpu = 1;
  test_free_all(heap, blocks);
  quarry_free(heap, quarry_alloc(heap, 64));
  test_port.cpu = 0;
  quarry_trim(heap);
  const struct qr_counters before = test_counters(heap);
  report(heap);
  const struct qr_counters after = test_counters(heap);
  const char *first = row("cpu", "0"), *second = row("cpu", "1"), *pool = row("cpu", "pool");
  assert_true(figure(first, REMOTE_FREES) == 0 &&
              figure(second, REMOTE_FREES) == before.remote_frees);
  assert_in_range(before.remote_frees, 900, 1000);
  assert_true(figure(first, STEALS) == earlier_steals &&
              figure(second, STEALS) == before.steals - earlier_steals &&
              before.steals > earlier_steals);
  assert_true(figure(first, REFILLS) > 1 && figure(second, REFILLS) == 1);
  assert_true(figure(first, SPINS) == 0 && figure(pool, SPINS) == 0);
  assert_in_range(figure(first, ACQUISITIONS) + figure(second, ACQUISITIONS),
                  before.cache_acquisitions, after.cache_acquisitions);
  assert_in_range(figure(pool, ACQUISITIONS), before.pool_acquisitions, after.pool_acquisitions);
}
