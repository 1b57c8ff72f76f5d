/* Finding a block among regions and pieces: as the main region changes, and where addresses that
 * are 16 GiB apart compete for one slot of the index. */
#include "documented.h"
#include "test.h"

#include <sys/mman.h>

static const size_t sizes[] = {SAMPLE_SIZES};
static struct test_faults faults;

/* Adds a block of each size to a list. Each page that is a block has its address in its tag. */
static void take_samples(quarry_t *heap, uintptr_t below, struct test_blocks *blocks) {
  for (size_t i = 0; i < COUNT(sizes); i++) {
    char *block = quarry_alloc_with(heap, REQUEST(.size = sizes[i], .below = below));
    assert_non_null(block);
    test_garbage(block, sizes[i]);
    if (sizes[i] >= PAGE) *(char **)quarry_page_tag(heap, block) = block;
    blocks->at[blocks->count++] = block;
  }
}

static void expect_samples(quarry_t *heap, struct test_blocks blocks) {
  for (size_t i = 0; i < blocks.count; i++) {
    const size_t size = sizes[i % COUNT(sizes)];
    char *block = blocks.at[i];
    assert_true(test_size_of(heap, block) >= size && test_is_garbage(block, size));
    if (size >= PAGE) assert_ptr_equal(*(char **)quarry_page_tag(heap, block), block);
    faults.count = 0;
    quarry_free(heap, block + size - 1);
    assert_true(faults.count == 1 && faults.last.why == QUARRY_INTERIOR);
  }
  test_audit(heap);
}

static void expect_foreign(quarry_t *heap, char *address) {
  faults.count = 0;
  quarry_free(heap, address);
  assert_true(faults.count == 1 && faults.last.why == QUARRY_FOREIGN);
  assert_false(quarry_lookup(heap, address, NULL) || quarry_page_tag(heap, address));
}

static struct quarry_config tagged(void) {
  return (struct quarry_config){
      .cpus = 2, .page_tag_size = 8, .context = &faults, .on_fault = test_record_fault};
}

static void free_samples(quarry_t *heap, struct test_blocks blocks) {
  faults.count = 0;
  test_free_scattered(heap, blocks, 2, 1);
  assert_int_equal(faults.count, 0);
  test_audit_empty(heap);
}

/* ---- The main region ---- */

/* Each region lies under the last, so that a limit picks it. */
TEST(blocks_are_found_as_larger_regions_take_over) {
  const size_t lengths[] = {256 * KIB, MIB, 300 * KIB, 3 * MIB, 3 * MIB, 20 * MIB};
  const struct quarry_config config = tagged();
  char *top = test_reserve(40 * MIB) + 40 * MIB;
  struct test_blocks blocks = test_list(100);
  quarry_t *heap = NULL;
  for (size_t i = 0; i < COUNT(lengths); i++) {
    char *base = top - lengths[i];
    if (heap)
      assert_int_equal(quarry_add_region(heap, base, lengths[i]), QUARRY_OK);
    else
      heap = test_heap_at(base, lengths[i], &config);
    take_samples(heap, i ? (uintptr_t)top : 0, &blocks);
    expect_samples(heap, blocks);
    expect_foreign(heap, base - 1);
    top = base - 3 * PAGE;
  }
  free_samples(heap, blocks);
}

static struct {
  quarry_t *heap;
  struct test_blocks blocks;
  unsigned countdown;
  char *region;
} rival;

static void look_and_add_a_region(void *context) {
  require(!context);
  expect_samples(rival.heap, rival.blocks);
  if (--rival.countdown == 0)
    require(quarry_add_region(rival.heap, rival.region, 4 * MIB) == QUARRY_OK);
}

TEST(a_handler_finds_its_blocks_and_adds_a_region_while_another_takes_over) {
  const struct quarry_config config = tagged();
  for (unsigned moment = 1;; moment++) {
    test_release();
    char *memory = test_reserve(8 * MIB);
    rival.heap = test_heap_at(memory + 7 * MIB, MIB, &config);
    rival.region = memory;
    rival.blocks = test_list(100);
    rival.countdown = moment;
    take_samples(rival.heap, 0, &rival.blocks);
    test_port.interrupt = look_and_add_a_region;
    assert_int_equal(quarry_add_region(rival.heap, memory + 4 * MIB, 2 * MIB), QUARRY_OK);
    test_port.interrupt = NULL;
    if (quarry_stat(rival.heap, QUARRY_BYTES_TOTAL) < 7 * MIB) {
      assert_true(moment > 4);
      return;
    }
    take_samples(rival.heap, (uintptr_t)memory + 6 * MIB, &rival.blocks);
    take_samples(rival.heap, (uintptr_t)memory + 4 * MIB, &rival.blocks);
    expect_samples(rival.heap, rival.blocks);
    free_samples(rival.heap, rival.blocks);
  }
}

/* ---- Zones that collide ---- */

#define HAS_THE_ADDRESSES (SIZE_MAX > UINT32_MAX)
#define APART (16 * GIB)
enum { PLACES = 5, PLACE = 2 << 20 };

/* Only the places are mapped, since ASan's shadow of the whole stretch would be huge. The last is
 * never given to a heap. */
static struct {
  char *start;
  size_t used[PLACES], turn, lent;
} far;

static char *place(size_t nth) { return far.start + nth * APART; }

static void map_places(void) {
  memset(&far, 0, sizeof far);
  far.start =
      mmap(NULL, PLACES * APART, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  require(far.start != MAP_FAILED);
  for (size_t i = 0; i < PLACES; i++) require(!mprotect(place(i), PLACE, PROT_READ | PROT_WRITE));
}

static void unmap_places(void) {
  for (size_t i = 0; i < PLACES; i++) test_garbage(place(i), PLACE); /* lifts ASan's poison */
  munmap(far.start, PLACES * APART);
}

static void expect_no_twin(quarry_t *heap, struct test_blocks blocks) {
  for (size_t i = 0; i < blocks.count; i++)
    expect_foreign(heap, place(PLACES - 1) + (uint32_t)(blocks.at[i] - far.start) % PLACE);
}

TEST_EACH_IF(HAS_THE_ADDRESSES, regions_16_gib_apart_are_told_apart, grows, false, true) {
  const struct quarry_config config = tagged();
  map_places();
  struct test_blocks blocks = test_list(100);
  quarry_t *heap = test_heap_at(place(PLACES - 2), MIB, &config);
  take_samples(heap, 0, &blocks);
  for (size_t i = PLACES - 2; i--;) {
    const size_t size = grows ? PLACE - i * 64 * KIB : MIB;
    assert_int_equal(quarry_add_region(heap, place(i), size), QUARRY_OK);
    take_samples(heap, (uintptr_t)place(i) + size, &blocks);
    expect_samples(heap, blocks);
    expect_no_twin(heap, blocks);
  }
  free_samples(heap, blocks);
  unmap_places();
}

static void *get_pages(void *context, size_t size, size_t align,
                       const struct quarry_request *request) {
  require(context && request);
  const size_t nth = far.turn++ % (PLACES - 1);
  char *piece = place(nth) + far.used[nth];
  piece += -(uintptr_t)piece & (align - 1);
  far.used[nth] = piece + size - place(nth);
  require(far.used[nth] <= PLACE);
  far.lent += size;
  return piece;
}

static void put_pages(void *context, void *base, size_t size) {
  require(context);
  test_garbage(base, size);
  far.lent -= size;
}

/* A zone loses its tables with its last piece, and gets them again with the next. */
TEST_IF(HAS_THE_ADDRESSES, pieces_16_gib_apart_come_and_go) {
  struct quarry_config config = tagged();
  config.granule = 16 * KIB;
  config.get_pages = get_pages;
  config.put_pages = put_pages;
  map_places();
  quarry_t *heap = test_heap_with(SMALLEST_HEAP(2, 8), &config);
  for (unsigned round = 0; round < 3; round++) {
    struct test_blocks blocks = test_list(100);
    for (unsigned i = 0; i < 12; i++) take_samples(heap, 0, &blocks);
    expect_samples(heap, blocks);
    expect_no_twin(heap, blocks);
    char *last = blocks.at[blocks.count - 1];
    free_samples(heap, blocks);
    const size_t lent = far.lent;
    assert_true(quarry_release(heap, SIZE_MAX) > lent / 2);
    expect_foreign(heap, last);
    test_audit_empty(heap);
  }
  unmap_places();
}
