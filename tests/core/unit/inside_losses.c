/* Lost blocks, which LIVE + FREE + OVERHEAD = TOTAL must show. */
#include "inside.h"

static void assert_lost(int64_t bytes) {
  const struct test_stats now = test_stats(s.heap);
  assert_int_equal(now.of[QUARRY_BYTES_LIVE] + now.of[QUARRY_BYTES_FREE] +
                       now.of[QUARRY_BYTES_OVERHEAD] + bytes,
                   now.of[QUARRY_BYTES_TOTAL]);
}

INSIDE_TEST(the_statistics_show_a_block_that_is_lost) {
  set_scene();
  s.stack->top -= QR_ENTRY;
  assert_lost(SMALL);
  s.outbox->out_top -= QR_ENTRY;
  assert_lost(2 * SMALL);
  s.full->marks[0] = QR_FREE;
  assert_lost(3 * SMALL);
  descriptor_of(s.page)->mark = QR_FREE;
  assert_lost(3 * SMALL + PAGE);
  descriptor_of(s.large)->mark = QR_FREE;
  assert_lost(3 * SMALL + 22 * PAGE);
}

/* quarry_check compares the blocks of one magazine only. */
INSIDE_TEST(the_statistics_show_a_block_that_is_parked_on_two_cpus) {
  set_scene();
  qr_outbox(s.outbox)[qr_outbox_end(s.outbox)] = qr_stack(s.stack)[0];
  s.outbox->out_top += QR_ENTRY;
  assert_lost(-SMALL);
}
