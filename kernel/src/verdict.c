/* Keeps the CPUs in step, audits the heap after each workload, and prints the results. */
#include <workload.h>

enum { SPINS_BEFORE_SLEEP = 64, OVERDUE_SECONDS = 120 };

struct counts lifetime;
bool quiet;

static const char *current = "boot";
static uint64_t began;
static struct counts recent; /* since the last pass */
static int passed;

void barrier(void) {
  static unsigned arrived, generation;
  unsigned mine = peek(generation);
  if (__atomic_add_fetch(&arrived, 1, __ATOMIC_ACQ_REL) == (unsigned)cpu_count()) {
    poke(arrived, 0);
    __atomic_store_n(&generation, mine + 1, __ATOMIC_RELEASE);
  }
  for (int spins = 0; __atomic_load_n(&generation, __ATOMIC_ACQUIRE) == mine; spins++)
    spins < SPINS_BEFORE_SLEEP ? am_relax() : am_sleep();
}

/* An ACK a second, while calls complete. kernel/watch.py swallows it, and takes silence for a hang:
 * no watchdog in here could see CPUs that all spin with interrupts off. */
void heartbeat(void) {
  static uint64_t last;
  uint64_t now = am_clock_ns() / SECOND;
  if (now != peek(last) && __atomic_exchange_n(&last, now, __ATOMIC_RELAXED) != now) putch('\6');
}

static void move_counts(struct counts *to, struct counts *from) {
  bump(to->allocs, from->allocs);
  bump(to->frees, from->frees);
  bump(to->crossed, from->crossed);
  bump(to->nulls, from->nulls);
  *from = (struct counts){0};
}

void settle(struct actor *actor) { move_counts(&recent, &actor->counts); }

void begin(struct actor *self, const char *name) {
  if (self->cpu == 0) {
    current = name;
    began = am_clock_ns();
  }
  barrier();
}

struct qr_counters counters_at_rest(void) {
  struct qr_counters counters;
  barrier();
  qr_inspect_counters(pmm_heap, &counters);
  barrier();
  return counters;
}

static void audit_heap(void) {
  enum quarry_status status = quarry_check(pmm_heap);
  if (status != QUARRY_OK) fail("quarry_check says %s", quarry_status_name(status));
  unsigned long long ours = lifetime.allocs + recent.allocs - lifetime.frees - recent.frees;
  unsigned long long live = quarry_stat(pmm_heap, QUARRY_BLOCKS_LIVE);
  if (live != ours) fail("the heap has %llu live blocks, but the kernel holds %llu", live, ours);
  if (ours) return;
  struct qr_counters counters;
  quarry_trim(pmm_heap);
  qr_inspect_counters(pmm_heap, &counters);
  if (counters.held) fail("nothing is live, but %zu bytes never return to the pool", counters.held);
}

void audit(struct actor *self) {
  settle(self);
  barrier();
  if (self->cpu == 0) audit_heap();
  barrier();
}

static void print_pass(const char *format, va_list arguments) {
  char detail[160];
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files
  vsnprintf(detail, sizeof detail, format, arguments);
  unsigned tenths = (am_clock_ns() - began) / (SECOND / 10);
  unsigned crossed = recent.frees ? (100 * recent.crossed + recent.frees / 2) / recent.frees : 0;
  printf("ok    %-11s %3u.%u s %8llu calls, %3u%% freed elsewhere; %s\n", current, tenths / 10,
         tenths % 10, recent.allocs + recent.frees + recent.nulls, crossed, detail);
  passed++;
}

void pass(struct actor *self, const char *format, ...) {
  audit(self);
  if (self->cpu == 0) {
    va_list arguments;
    va_start(arguments, format);
    if (!quiet) print_pass(format, arguments);
    va_end(arguments);
    move_counts(&lifetime, &recent);
  }
  barrier();
}

/* The first failure ends the run, since nothing that a broken heap does later means anything. */
void fail(const char *format, ...) {
  static int failing;
  iset(false);
  while (atomic_xchg(&failing, 1)) am_relax();
  char cause[200];
  va_list arguments;
  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files
  vsnprintf(cause, sizeof cause, format, arguments);
  va_end(arguments);
  printf("FAIL  %s, CPU %d: %s\n%d passed, 1 failed\n", current, cpu_current(), cause, passed);
  halt(1);
}

/* For loops that go on allocating until something happens, and so never look like a hang. */
void fail_if_overdue(const char *awaited) {
  if (am_clock_ns() - began > OVERDUE_SECONDS * SECOND)
    fail("still waiting for %s after %d s", awaited, OVERDUE_SECONDS);
}

void finish(void) {
  printf("%d passed, 0 failed\n", passed);
  halt(passed ? 0 : 1);
}
