/* Kernel code under test in a process, on libquarry.a, with more threads than the heap has CPUs. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <quarry.h>

enum { THREADS = 12, ROUNDS = 5000, SLOTS = 64 };

static quarry_t *kheap;
static char *slots[SLOTS];

static void require(bool fact, const char *what) {
  if (fact) return;
  fprintf(stderr, "failed: %s\n", what);
  exit(1);
}

static void consume(char *text) {
  require(!text || strcmp(text, "intact") == 0, "a block keeps its contents");
  quarry_free(kheap, text);
}

static void *work(void *unused) {
  for (size_t round = 0; round < ROUNDS; round++) {
    char *text = quarry_alloc(kheap, sizeof "intact" + round * 37 % 6000);
    require(text, "there is memory");
    memcpy(text, "intact", sizeof "intact");
    consume(__atomic_exchange_n(&slots[round % SLOTS], text, __ATOMIC_ACQ_REL));
  }
  return unused;
}

int main(void) {
  static char memory[16 << 20];
  struct quarry_config config = {.cpus = 2, .fine_classes = true};
  require(quarry_init(&kheap, memory, sizeof memory, &config) == QUARRY_OK, "init");

  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++)
    require(!pthread_create(&threads[i], NULL, work, NULL), "start");
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
  for (int i = 0; i < SLOTS; i++) consume(slots[i]);

  require(quarry_check(kheap) == QUARRY_OK, "the heap is sound");
  require(quarry_stat(kheap, QUARRY_BLOCKS_LIVE) == 0, "nothing leaks");
  puts("ok");
}
