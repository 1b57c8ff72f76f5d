#include "probe.h"

/* Store buffering, without lockstep. CPU 0 loops on "store step, load each round" with no barrier
 * and interrupts off; every other CPU loops on "store round, fence, load step". If step s did not
 * see round r, then round r must see step s. */
enum { LEAST_ROUNDS = 200, LEAST_NS = 400000000 };

static struct {
  _Alignas(64) uint64_t value;
} step, rounds[AM_MAX_CPUS], last_blind_step[AM_MAX_CPUS], noticed[AM_MAX_CPUS];
static int forbidden, finished;

/* For RISC-V, gcc makes an atomic store a swap, which QEMU runs as a full barrier. */
static void store_plainly(volatile uint64_t *word, uint64_t value) {
  *word = value;
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

/* Stores that miss the cache hold up the one after them, which widens the window. */
static void fill_store_buffer(uint64_t now) {
  for (uint64_t i = 8 * now; i < 8 * now + 8; i++)
    ((volatile char *)heap.start)[i * 4160 % (512 << 10)] = 1;
}

static void take_steps(void) {
  uint64_t known[AM_MAX_CPUS] = {0};
  int count = cpu_count();
  for (uint64_t now = 1; load(finished) < count - 1; now++) {
    fill_store_buffer(now);
    store_plainly(&step.value, now);
    for (int cpu = 1; cpu < count; cpu++) {
      if (load(rounds[cpu].value) == known[cpu]) continue;
      store(last_blind_step[cpu].value, now - 1);
      __atomic_store_n(&noticed[cpu].value, ++known[cpu], __ATOMIC_RELEASE);
    }
    if (now % 256 == 0) am_relax();
  }
}

static void take_round(int self, uint64_t round) {
  store(rounds[self].value, round);
  am_fence(round % 2 ? 0 : -1);
  uint64_t seen = load(step.value);
  for (int spins = 1; __atomic_load_n(&noticed[self].value, __ATOMIC_ACQUIRE) < round; spins++)
    if (spins % 16 == 0) am_relax();
  if (seen < load(last_blind_step[self].value)) increment(forbidden);
}

static void litmus(void) {
  if (cpu_current() == 0) {
    take_steps();
    return;
  }
  uint64_t end = am_clock_ns() + LEAST_NS;
  for (uint64_t round = 1; round % LEAST_ROUNDS || am_clock_ns() < end; round++)
    take_round(cpu_current(), round);
  increment(finished);
}

static void count_forbidden(void) {
  printf("%d forbidden outcomes in %lu rounds\n", forbidden, rounds[1].value);
  assert(forbidden == 0);
}

void probe_litmus(void) { on_every_cpu(litmus, count_forbidden); }

/* Every CPU fences every other at once: before they start, masked, unmasked and from handlers. */
static void fence_everyone(void) {
  bool enabled = ienabled();
  for (int cpu = -1; cpu < cpu_count(); cpu++) am_fence(cpu);
  assert(ienabled() == enabled);
}

static int handled[AM_MAX_CPUS];

static Context *fence_in_handler(Event event, Context *context) {
  (void)event;
  am_fence(-1);
  increment(handled[cpu_current()]);
  return context;
}

static void fence_storm(void) {
  for (int i = 0; i < 20 || load(handled[cpu_current()]) < 3; i++) {
    iset(i % 2);
    fence_everyone();
  }
}

void probe_fences(void) {
  fence_everyone();
  cte_init(fence_in_handler);
  on_every_cpu(fence_storm, NULL);
}

#ifdef AM_HAS_THREADS
/* The litmus test can fail only while the host runs two CPUs at once. This one always can: by the
 * time a fence returns, its masked target must have saved its registers below its stack. */
static char *spinner_frame;

__attribute__((noinline)) static void spin_in_place(void) {
  __atomic_store_n(&spinner_frame, __builtin_frame_address(0), __ATOMIC_RELEASE);
  while (!load(finished)) increment(step.value);
}

static void watch_spinner(void) {
  static const char canary[64] = "neither a register nor an address";
  char *frame;
  while (!(frame = __atomic_load_n(&spinner_frame, __ATOMIC_ACQUIRE))) am_relax();
  for (int i = 0; i < 50; i++) {
    char *below = frame - 2 * sizeof canary;
    /* A target that is still on its way out would restore the canary into its registers. */
    for (uint64_t steps = load(step.value); load(step.value) == steps;) am_relax();
    memcpy(below, canary, sizeof canary);
    am_fence(i % 2 ? 1 : -1);
    assert(memcmp(below, canary, sizeof canary) != 0);
  }
  store(finished, 1);
}

static void interrupt_spinner(void) {
  if (cpu_current() == 0) watch_spinner();
  if (cpu_current() == 1) spin_in_place();
}

void probe_masked_target(void) { on_every_cpu(interrupt_spinner, NULL); }
#endif
