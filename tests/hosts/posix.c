/* What users' unit tests do to libquarry.a. The argument is one of:
 *   fork    forks while other threads allocate
 *   reuse   hands a block from thread to thread through the heap alone, which is no race
 *   race    the same, but a thread writes after its free */
#define _POSIX_C_SOURCE 200809L
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <quarry_libc.h>

enum { THREADS = 3, FORKS = 100 };

static quarry_t *heap;

/* Relaxed, so that TSan sees no order but the one that the heap gives. */
static bool done;
static long *freed;

static void use_heap(size_t size) {
  void *block = quarry_libc_calloc(heap, 1, size);
  assert(block);
  quarry_free(heap, block);
}

static void *churn(void *unused) {
  for (size_t round = 0; !__atomic_load_n(&done, __ATOMIC_RELAXED); round++) {
    use_heap(round * 37 % 9000);
    if (round % 16 == 0) quarry_trim(heap);
  }
  return unused;
}

static void in_fork_handler(void) { use_heap(64); }

/* Before the port's own handlers are registered, so these run while it holds the other threads. */
__attribute__((constructor(101))) static void register_handlers(void) {
  pthread_atfork(in_fork_handler, in_fork_handler, in_fork_handler);
}

static void forks(void) {
  pthread_t threads[THREADS];
  for (int i = 0; i < THREADS; i++) pthread_create(&threads[i], NULL, churn, NULL);
  for (int i = 0; i < FORKS; i++) {
    pid_t child = fork();
    if (child == 0) {
      use_heap(100000);
      quarry_trim(heap);
      _exit(quarry_check(heap));
    }
    int status = -1;
    waitpid(child, &status, 0);
    assert(status == 0);
  }
  __atomic_store_n(&done, true, __ATOMIC_RELAXED);
  for (int i = 0; i < THREADS; i++) pthread_join(threads[i], NULL);
}

static void *first_owner(void *writes_late) {
  long *block = quarry_alloc(heap, sizeof *block);
  *block = 1;
  quarry_free(heap, block);
  if (writes_late) *block = 2;
  __atomic_store_n(&freed, block, __ATOMIC_RELAXED);
  return NULL;
}

/* The freed block need not be the next one out, so this asks until it comes. */
static void reuse(bool racing) {
  pthread_t thread;
  pthread_create(&thread, NULL, first_owner, racing ? &thread : NULL);
  long *wanted, *block;
  while (!(wanted = __atomic_load_n(&freed, __ATOMIC_RELAXED))) sched_yield();
  do block = quarry_alloc(heap, sizeof *block);
  while (block && block != wanted);
  assert(block);
  *block = 3;
  pthread_join(thread, NULL);
}

int main(int argc, char **argv) {
  static char memory[4 << 20];
  if (argc != 2 || quarry_init(&heap, memory, sizeof memory, NULL) != QUARRY_OK) return 2;
  if (strcmp(argv[1], "fork") == 0)
    forks();
  else
    reuse(strcmp(argv[1], "race") == 0);
  assert(quarry_check(heap) == QUARRY_OK);
  puts("ok");
}
