/* Scenarios in which the heap borrows pieces, or gives them back. */
#include "host.h"

static void release_some(void) {
  require(quarry_release(host_heap, SIM_PICK(1, SIZE_MAX, SIZE_MAX)) % PAGE == 0);
}

static void race_on_pieces(void (*body)(void)) {
  host_race(body);
  host_finish();
  lender_finish();
}

/* Several CPUs borrow at once from a host that never refuses, so none may get NULL, though others
 * take its piece first or give it back. */

static void borrow_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) {
    const unsigned choice = sim_random(8);
    if (choice < 5)
      host_shelve(host_must_alloc(any_kind()));
    else if (choice < 7)
      use_a_block();
    else
      release_some();
  }
}

SCENARIO(borrow) {
  lender_boot(NULL, 0);
  host_squeeze(0);
  race_on_pieces(borrow_body);
}

/* The host may refuse, and both its hooks call the heap, as a shrinker would. */

static void shrink(void) {
  const unsigned choice = sim_random(8);
  if (choice < 2)
    any_call();
  else if (choice == 2)
    release_some();
}

static void reenter_body(void) {
  for (unsigned i = 1 + sim_random(3); i--;) (sim_random(6) ? any_call : release_some)();
}

SCENARIO(reentering_lender) {
  lender_boot(shrink, (unsigned)SIM_PICK(0, 2, 4));
  host_squeeze(sim_random(2));
  for (unsigned i = sim_random(4); i--;) host_shelve(host_alloc(any_kind()));
  race_on_pieces(reenter_body);
}

/* CPU 0 gives pieces back, and then uses what held their records for something else. Others free
 * and look up live blocks, of the first region and of other pieces, or go through the heap. */

static void release_body(void) {
  if (sim_cpu == 0) {
    release_some();
    for (unsigned i = sim_random(3); i--;) host_shelve(host_must_alloc(any_kind()));
  } else if (sim_random(12)) {
    for (unsigned i = 1 + sim_random(3); i--;)
      sim_random(2) ? use_a_block() : host_free(host_take());
  } else {
    any_sweep();
  }
}

SCENARIO(release) {
  lender_boot(NULL, 0);
  host_shelve(host_must_alloc(PLAIN(SIM_PICK(256, PAGE))));
  host_squeeze(0);
  enum { PIECES = 4 };
  struct block *idle[PIECES];
  for (size_t i = 0; i < PIECES; i++) {
    sim_cpu = sim_random(host_cpus);
    idle[i] = host_must_alloc(any_kind());
  }
  for (size_t i = 0, kept = sim_random(PIECES); i < PIECES; i++)
    i < kept ? (void)host_shelve(idle[i]) : host_free(idle[i]);
  if (sim_random(2)) {
    sim_leg(1, 12 << sim_random(2) * 6);
    sim_leg(0, SIM_TO_END);
  }
  race_on_pieces(release_body);
}
