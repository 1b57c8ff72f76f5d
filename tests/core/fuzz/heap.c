/* The model, steered by libFuzzer. */
#include "../model/model.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static char *arena;
  if (!arena) arena = test_reserve(MODEL_ARENA);
  if (size < 2) return 0;
  const struct model_shape shape = {.arena = arena,
                                    .smallest = 64 * KIB << data[0] % 4,
                                    .most_regions = 1 + data[0] / 16 * 4,
                                    .most_lent = data[0] / 4 % 4 * 256 * KIB,
                                    .grows = data[1] & 1,
                                    .is_guarded = data[1] & 2,
                                    .wipes = data[1] & 4,
                                    .longest_piece = data[1] & 8 ? (1 + data[1] / 16) * PAGE : 0};
  struct model_tally tally = {0};
  model_run(&shape, (struct choices){.bytes = data + 2, .left = size - 2}, &tally);
  return 0;
}
