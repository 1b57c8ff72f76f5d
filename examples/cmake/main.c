/* Frees a block twice, to show that the fault reaches this program's own port. */
#include <stdio.h>
#include <stdlib.h>

#include <quarry.h>

_Noreturn void kernel_panic(const char *message) {
  printf("kernel panic: %s\n", message);
  exit(0);
}

int main(void) {
  static char memory[1 << 20];
  quarry_t *kheap;
  struct quarry_config config = {.fine_classes = true};
  if (quarry_init(&kheap, memory, sizeof memory, &config) != QUARRY_OK) return 1;
  void *block = quarry_alloc(kheap, 100);
  quarry_free(kheap, block);
  quarry_free(kheap, block);
  return 1;
}
