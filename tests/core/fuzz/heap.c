/* The model, steered by libFuzzer. */
#include "../model/model.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  static char *arena;
  if (!arena) arena = test_reserve(MODEL_ARENA);
  if (size == 0) return 0;
  const struct model_shape shape = {arena, 64 * KIB << data[0] % 4, 1 + data[0] / 16 * 4,
                                    data[0] / 4 % 4 * 256 * KIB};
  struct model_tally tally = {0};
  model_run(&shape, (struct choices){.bytes = data + 1, .left = size - 1}, &tally);
  return 0;
}
