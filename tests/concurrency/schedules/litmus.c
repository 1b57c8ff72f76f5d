/* Tests of the simulator itself, compiled with the same hooks as the core: it must show each
 * outcome that C11 allows here, and none that it forbids. */
#include "sim.h"

#include "quarry_port.h"

static uint64_t *shared, results[2];
static int store_order, load_order;
static void (*between)(void);

static void race(void (*body)(void), int stores, int loads, void (*barrier)(void)) {
  shared = (uint64_t *)sim_memory;
  shared[0] = shared[1] = results[0] = results[1] = 0;
  store_order = stores;
  load_order = loads;
  between = barrier;
  sim_race(2, body);
}

static void nothing(void) {}
static void release_fence(void) { __atomic_thread_fence(__ATOMIC_RELEASE); }

static void one_sided_fence(void) {
  if (sim_cpu == 0) return;
  const uintptr_t irq = quarry_port_irq_save();
  quarry_port_fence(0);
  quarry_port_irq_restore(irq);
}

static void store_then_load(void) {
  const unsigned me = sim_cpu;
  __atomic_store_n(&shared[me], 1, store_order);
  between();
  results[me] = __atomic_load_n(&shared[!me], load_order);
}

static void buffering(int stores, int loads, void (*barrier)(void)) {
  race(store_then_load, stores, loads, barrier);
  if (!results[0] && !results[1]) sim_fail("both stores were missed");
}

FAILING_SCENARIO(litmus_store_buffers, "both stores were missed") {
  buffering(__ATOMIC_RELEASE, __ATOMIC_ACQUIRE, nothing);
}
FAILING_SCENARIO(litmus_seq_cst_loads_alone, "both stores were missed") {
  buffering(__ATOMIC_RELEASE, __ATOMIC_SEQ_CST, nothing);
}
SCENARIO(litmus_seq_cst) { buffering(__ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST, nothing); }
SCENARIO(litmus_port_fence) { buffering(__ATOMIC_RELAXED, __ATOMIC_RELAXED, one_sided_fence); }

static void pass_message(void) {
  if (sim_cpu == 0) {
    shared[0] = 1;
    between();
    __atomic_store_n(&shared[1], 1, store_order);
  } else {
    while (!__atomic_load_n(&shared[1], load_order)) quarry_port_relax();
    require(shared[0] == 1);
  }
}

SCENARIO(litmus_release_acquire) {
  race(pass_message, __ATOMIC_RELEASE, __ATOMIC_ACQUIRE, nothing);
}
SCENARIO(litmus_release_fence) {
  race(pass_message, __ATOMIC_RELAXED, __ATOMIC_ACQUIRE, release_fence);
}
FAILING_SCENARIO(litmus_no_release, "data race") {
  race(pass_message, __ATOMIC_RELAXED, __ATOMIC_ACQUIRE, nothing);
}
FAILING_SCENARIO(litmus_no_acquire, "data race") {
  race(pass_message, __ATOMIC_RELEASE, __ATOMIC_RELAXED, nothing);
}

static void count_and_watch(void) {
  for (uint64_t i = 1, last = 0; i <= 4; i++) {
    if (sim_cpu == 0) __atomic_store_n(&shared[0], i, __ATOMIC_RELAXED);
    const uint64_t seen = __atomic_load_n(&shared[0], __ATOMIC_RELAXED);
    require(seen >= last);
    results[sim_cpu] = results[sim_cpu] * 5 + (last = seen);
  }
}

SCENARIO(litmus_coherence) { race(count_and_watch, 0, 0, nothing); }

SCENARIO(litmus_replay) {
  const uint32_t seed = sim_random(~0u);
  uint64_t outcomes[2];
  for (unsigned i = 0; i < 2; i++) {
    sim_reset(seed);
    litmus_coherence();
    outcomes[i] = results[1];
  }
  require(outcomes[0] == outcomes[1]);
}

static void wait_for_other(void) {
  while (!__atomic_load_n(&shared[!sim_cpu], __ATOMIC_ACQUIRE)) quarry_port_relax();
  __atomic_store_n(&shared[sim_cpu], 1, __ATOMIC_RELEASE);
}

FAILING_SCENARIO(litmus_deadlock, "deadlock") { race(wait_for_other, 0, 0, nothing); }

static void read_or_unmap(void) {
  if (sim_cpu == 0) results[0] = shared[0];
  if (sim_cpu == 1) memory_unmap(shared, SIM_PAGE);
}

FAILING_SCENARIO(litmus_read_after_unmap, "taken back") {
  sim_leg(1, SIM_TO_END);
  race(read_or_unmap, 0, 0, nothing);
}

FAILING_SCENARIO(litmus_read_before_unmap, "data race") {
  sim_leg(0, SIM_TO_END);
  race(read_or_unmap, 0, 0, nothing);
}
