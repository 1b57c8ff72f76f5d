/* A first allocation. `heap` is the machine's free RAM. */
#include <klib.h>

#include "quarry.h"

_Noreturn void kernel_panic(const char *message) {
  printf("kernel panic: %s\n", message);
  halt(1);
}

int main(const char *args) {
  (void)args;
  quarry_t *kheap;
  struct quarry_config config = {.fine_classes = true};
  enum quarry_status status =
      quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config);
  if (status != QUARRY_OK) kernel_panic(quarry_status_name(status));

  char *text = quarry_alloc(kheap, 100);
  if (!text) kernel_panic("out of memory");
  snprintf(text, 100, "hello from %p", (void *)text);
  printf("%s\n", text);
  quarry_free(kheap, text);
  return 0;
}
