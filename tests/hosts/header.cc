// quarry.h compiles as C++, and its names link with the C library.
#include <quarry.h>

#include <cstdio>

int main() {
  static char memory[1 << 20];
  quarry_config config = {};
  config.on_fault = [](void *, const quarry_fault *fault) {
    std::puts(quarry_status_name(fault->why));
  };
  quarry_t *heap;
  if (quarry_init(&heap, memory, sizeof memory, &config) != QUARRY_OK) return 1;
  void *block = quarry_alloc(heap, 100);
  quarry_free(heap, block);
  quarry_free(heap, block);
}
