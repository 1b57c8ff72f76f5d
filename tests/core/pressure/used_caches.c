/* Promise 3: object caches that were once busy keep nothing from a heap that has been emptied. */
#include "bursts.h"

#include <stdio.h>

static void use_and_empty(quarry_t *heap, struct bursts bursts) {
  test_free_scattered(heap, run_bursts(heap, bursts), bursts.cpus, 1);
  quarry_trim(heap);
}

static void check_region(size_t bytes, struct bursts bursts) {
  /* Counting in heaps of their own leaves this one as it was at boot. */
  const size_t pages_at_boot = count_until_null(fine_heap(bytes, bursts.cpus), PAGE);
  const size_t huge_at_boot = count_until_null(fine_heap(bytes, bursts.cpus), 2 * MIB);
  quarry_t *heap = fine_heap(bytes, bursts.cpus);
  use_and_empty(heap, bursts);
  const size_t huge = test_capacity(heap, 2 * MIB);
  const size_t pages = count_until_null(heap, PAGE);
  printf("  %.1f MiB is gone, and %zu of %zu blocks of 2 MiB remain\n",
         ((double)pages_at_boot - pages) * PAGE / MIB, huge, huge_at_boot);
  at_least("% of the pages", percent(pages, pages_at_boot), 98);
  at_least("% of the blocks of 2 MiB", percent(huge, huge_at_boot), 90);
}

PRESSURE_TEST(used_caches_leave_the_heap_whole) {
  check_region(GIB,
               (struct bursts){.cpus = 64, .caches = 200, .objects = 600, .page_bytes = GIB / 2});
}

PRESSURE_TEST(used_caches_leave_a_smaller_heap_whole) {
  check_region(256 * MIB,
               (struct bursts){.cpus = 12, .caches = 60, .objects = 1500, .page_bytes = 128 * MIB});
}

PRESSURE_TEST_EACH(used_caches_let_the_pieces_go, granule, 256 * KIB, 64 * KIB) {
  struct lender lender = host_with(GIB);
  quarry_t *heap = lender_start(&lender, FINE(.cpus = 8, .granule = granule));
  use_and_empty(heap,
                (struct bursts){.cpus = 8, .caches = 100, .objects = 600, .page_bytes = 128 * MIB});
  quarry_release(heap, SIZE_MAX);
  printf("  %.1f of %.1f MiB is held\n", (double)lender.lent / MIB, (double)lender.most_lent / MIB);
  at_most("% of the peak", percent(lender.lent, lender.most_lent), 10);
}
