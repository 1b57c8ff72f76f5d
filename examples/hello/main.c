/* main.c */
#include "quarry.h"

int main(void) {
  static char ram[4 << 20];
  quarry_t *heap;
  struct quarry_config config = {.fine_classes = true};
  if (quarry_init(&heap, ram, sizeof ram, &config) != QUARRY_OK) return 2;
  void *block = quarry_alloc(heap, 100);
  quarry_free(heap, block);
  quarry_free(heap, block); /* panics with "quarry: NOT_LIVE at 0x..." */
}
