#include "crew.h"

#include <errno.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* For each of the checker's ranges: the size requested, for the block at each even address.
 * quarry_lookup could tell, but it might order the threads and hide races from TSan. */
static uint32_t *sizes[2];

static uint32_t *size_of(const struct crew *crew, const void *block) {
  const struct checker_range *ranges = crew->checker.ranges;
  const unsigned range = (uintptr_t)block - ranges[0].base >= ranges[0].size;
  return &sizes[range][((uintptr_t)block - ranges[range].base) / 2];
}

static void add_range(struct crew *crew, char *memory, size_t room) {
  sizes[crew->checker.count] = (uint32_t *)test_reserve(room / 2 * sizeof **sizes);
  checker_add_range(&crew->checker, memory, room, test_reserve(checker_shadow_size(room)));
}

char *crew_start(struct crew *crew, size_t size, size_t room, const struct quarry_config *config) {
  char *memory = test_memory(room);
  *crew = (struct crew){.heap = test_heap_at(memory, size, config), .checker.edge = 32};
  add_range(crew, memory, room);
  return memory;
}

void crew_borrow(struct crew *crew, struct lender *lender, const struct quarry_config *config) {
  *crew = (struct crew){.heap = lender_start(lender, config), .checker.edge = 32};
  add_range(crew, lender->first_region, quarry_stat(crew->heap, QUARRY_BYTES_TOTAL));
  add_range(crew, lender->arena, lender->room);
}

/* With few cores a thread could finish in one time slice, and never meet another inside the heap.
 * So a timer takes each off its core, wherever it is, as a hypervisor would a CPU. */
static _Thread_local timer_t timer;

static void give_way(int signal) {
  const int error = errno;
  if (signal) sched_yield();
  timer_settime(timer, 0, &(struct itimerspec){.it_value.tv_nsec = 100000}, NULL);
  errno = error;
}

static void start_giving_way(void) {
  struct sigevent event = {.sigev_notify = SIGEV_THREAD_ID, .sigev_signo = SIGALRM};
  event._sigev_un._tid = gettid();
  require(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
  give_way(0);
}

static void (*job)(struct worker *worker);

static void *run_worker(void *context) {
  struct worker *worker = context;
  test_port_thread(worker->cpu);
  crew_meet(worker->crew);
  start_giving_way();
  job(worker);
  timer_delete(timer);
  require(test_port.masked == 0);
  return NULL;
}

void crew_run(struct crew *crew, void (*work)(struct worker *worker)) {
  pthread_t threads[CREW];
  struct worker workers[CREW];
  job = work;
  sigaction(SIGALRM, &(struct sigaction){.sa_handler = give_way, .sa_flags = SA_RESTART}, NULL);
  require(pthread_barrier_init(&crew->barrier, NULL, CREW) == 0);
  for (unsigned cpu = 0; cpu < CREW; cpu++) {
    workers[cpu] = (struct worker){crew, cpu, rng_seed(crew->size, cpu)};
    require(pthread_create(&threads[cpu], NULL, run_worker, &workers[cpu]) == 0);
  }
  for (unsigned cpu = 0; cpu < CREW; cpu++) require(pthread_join(threads[cpu], NULL) == 0);
  pthread_barrier_destroy(&crew->barrier);
  for (size_t i = 0; i < COUNT(crew->slots); i++) crew_free(crew, crew->slots[i]);
  memset(crew->slots, 0, sizeof crew->slots);
}

void crew_meet(struct crew *crew) { pthread_barrier_wait(&crew->barrier); }

unsigned crew_steps(unsigned plain) {
  const char *scale = getenv("STRESS_SCALE");
  return (test_quick ? plain / 8 : plain) * (scale ? strtoul(scale, NULL, 10) : 1);
}

bool crew_goes_on(unsigned step, unsigned steps, bool (*has_come)(void)) {
  return step < steps || (step / 100 < steps && !has_come());
}

static void require_sound(enum check_result result, const void *block, size_t size) {
  if (result) test_fail("the block of %zu bytes at %p %s", size, block, check_result_text(result));
}

void *crew_claim(struct crew *crew, void *block, size_t size, size_t align) {
  if (!block) return NULL;
  require_sound(checker_claim(&crew->checker, block, size, align), block, size);
  *size_of(crew, block) = size;
  return block;
}

void crew_disclaim(struct crew *crew, const void *block) {
  if (!block) return;
  const size_t size = *size_of(crew, block);
  require_sound(checker_release(&crew->checker, block, size), block, size);
}

void *crew_alloc(struct crew *crew, const struct quarry_request *request) {
  const bool plain = !request->align && !request->below && !request->flags && !request->host;
  const size_t size = request->size;
  void *block = plain ? quarry_alloc(crew->heap, size) : quarry_alloc_with(crew->heap, request);
  return crew_claim(crew, block, size, owed_alignment(size, request->align));
}

void crew_free(struct crew *crew, void *block) {
  crew_disclaim(crew, block);
  quarry_free(crew->heap, block);
}

void crew_look_up(struct worker *worker, const char *block) {
  if (!block) return;
  const size_t size = *size_of(worker->crew, block);
  struct quarry_block found;
  require(quarry_lookup(worker->crew->heap, block + rng_below(&worker->rng, size), &found));
  require(found.base == block && found.size >= size);
}

static void count_text(void *context, const char *text) { *(size_t *)context += strlen(text); }

void crew_report(struct worker *worker) {
  size_t length = 0;
  quarry_report(worker->crew->heap, count_text, &length);
  require(length > 0);
}

void *crew_swap(struct worker *worker, unsigned slots, void *block) {
  void **slot = &worker->crew->slots[rng_below(&worker->rng, slots)];
  return __atomic_exchange_n(slot, block, __ATOMIC_ACQ_REL);
}
