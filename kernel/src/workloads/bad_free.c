/* Frees a block twice, on another CPU if there is one. The right outcome is Quarry's panic. */
#include <workload.h>

void bad_free(struct actor *self) {
  static struct block block;
  if (self->cpu == 0) {
    block = take(self, 48);
    drop(self, block);
  }
  barrier();
  if (self->cpu == cpu_count() - 1) {
    printf("CPU %d frees %p, which CPU 0 has freed already\n", self->cpu, block.base);
    pmm->free(block.base);
    fail("the second free of %p went unnoticed", block.base);
  }
  barrier();
}
