/* Shows what the adapters' hosts do with 128 MiB, as offsets into it.
 *   hosts map          prints each range of the firmware's map
 *   hosts STEP...      a step is "lend SIZE ALIGN", which prints the piece, or "return OFFSET
 * SIZE"; the last line is the most that was lent at once */
#include <stdio.h>
#include <stdlib.h>

#include "firmware.h"
#include "lender.h"

enum { SIZE = 128 << 20, GRANULE = 64 << 10 };

static void show_map(char *memory) {
  struct firmware_range map[FIRMWARE_RANGES];
  firmware_map(map, memory, SIZE);
  for (size_t i = 0; i < FIRMWARE_RANGES; i++)
    printf("%td %zu\n", map[i].base - memory, map[i].size);
}

static void show_loans(char *memory, char **steps, char **end) {
  struct lender lender;
  lender_start(&lender, memory, SIZE, GRANULE);
  for (char **step = steps; end - step >= 3; step += 3) {
    size_t first = strtoul(step[1], NULL, 10);
    size_t second = strtoul(step[2], NULL, 10);
    if (strcmp(step[0], "lend") == 0) {
      char *piece = lender_lend(&lender, first, second);
      printf("%td\n", piece ? piece - memory : -1);
    } else {
      lender_take_back(&lender, memory + first, second);
    }
  }
  printf("%zu\n", lender.peak_lent);
}

int main(int argc, char **argv) {
  char *memory = map_heap(SIZE);
  if (argc == 2 && strcmp(argv[1], "map") == 0)
    show_map(memory);
  else
    show_loans(memory, argv + 1, argv + argc);
  return 0;
}
