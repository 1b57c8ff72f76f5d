/* Scenarios in which the heap borrows pieces, or gives them back. */
#include "inside.h"

#include "quarry_port.h"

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

/* get_pages on several CPUs, where none may get NULL. */
SCENARIO(borrow) {
  lender_boot((struct lender){0});
  host_squeeze(0);
  race_on_pieces(borrow_body);
}

/* The host may refuse, and both its hooks call the heap, as a shrinker would. */

static unsigned refusal_odds;

static bool refuses_at_random(void) { return refusal_odds && !sim_random(refusal_odds); }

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

/* Hooks that refuse, allocate, free and release. */
SCENARIO(reentering_lender) {
  refusal_odds = (unsigned)SIM_PICK(0, 2, 4);
  lender_boot((struct lender){.inside = shrink, .refuses = refuses_at_random});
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

/* quarry_release, and frees and lookups in other pieces and in the first region. */
SCENARIO(release) {
  lender_boot((struct lender){0});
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
  sim_expect(lender_returns);
  race_on_pieces(release_body);
}

/* CPU 1 takes a piece in, and counts on the tables that are there. Meanwhile CPU 0 frees and gives
 * back the only other piece under them. The region lies in another zone, so the upper table is at
 * stake too. */

static struct block *only;
static char *only_piece;
static bool is_aimed, is_coming;
static unsigned long left_beside_a_newcomer, dropped_tables;

static void aim_at_the_intake(void) {
  if (sim_cpu != 1 || is_aimed) return;
  is_aimed = true;
  is_coming = true;
  if (!sim_random(4)) return;
  sim_leg(1, 60);
  sim_leg(0, sim_random(2) ? SIM_TO_END : 300);
}

static void tables_body(void) {
  if (sim_cpu == 0) {
    if (sim_random(2))
      while (!is_aimed && sim_random(64)) quarry_port_relax();
    host_free(only);
    const size_t released = quarry_release(host_heap, SIZE_MAX);
    left_beside_a_newcomer += released && is_coming;
    dropped_tables += !inside_has_table(only_piece);
  } else if (sim_cpu == 1) {
    struct block *block = host_must_alloc(PLAIN(SIM_PICK(5, 9) * PAGE));
    is_coming = false;
    host_find(block);
    host_shelve(block);
  } else if (sim_random(4)) {
    require(!quarry_lookup(host_heap, NULL, NULL));
    use_a_block();
  } else {
    any_sweep();
  }
}

/* A piece that comes, and the last piece that goes from under the same index tables. */
SCENARIO(shared_tables) {
  lender_boot((struct lender){.inside = aim_at_the_intake, .top = sim_memory + SIM_MEMORY / 2});
  host_squeeze(0);
  only = host_must_alloc(PLAIN(4 * PAGE));
  only_piece = only->base;
  is_aimed = false;
  sim_expect(left_beside_a_newcomer);
  sim_expect(dropped_tables);
  race_on_pieces(tables_body);
}

/* CPU 0 borrows a piece, and the host may refuse the memory for its bookkeeping. Others pass a bad
 * pointer into it all the while, as if they had kept one from its last use. */

static char *newcomer;
static unsigned grants;
static bool is_growing;
static unsigned long faults_in_a_refused_piece;

static bool refuses_the_rest(void) {
  if (!sim_racing) return false;
  if (!newcomer) newcomer = lender_latest;
  if (newcomer && !is_growing) {
    is_growing = true;
    sim_leg(0, 40);
    sim_leg(1, 8);
    sim_leg(0, sim_random(2) ? SIM_TO_END : 40);
  }
  if (!grants) return true;
  grants--;
  return false;
}

static void newcomer_body(void) {
  if (sim_cpu == 0) {
    host_shelve(host_alloc(PLAIN(SIM_PICK(2, 4, 9) * PAGE)));
    return;
  }
  while (!newcomer) quarry_port_relax();
  for (unsigned i = 1 + sim_random(3); i--;) {
    faults_in_a_refused_piece += !grants;
    if (sim_random(4))
      host_bad_free(PLAIN(PAGE), newcomer + 1);
    else
      host_stale_lookup(newcomer);
  }
}

/* A piece that comes or is refused its bookkeeping, and bad frees into it. */
SCENARIO(refused_bookkeeping) {
  lender_boot((struct lender){.refuses = refuses_the_rest});
  host_squeeze(0);
  newcomer = NULL;
  is_growing = false;
  grants = sim_random(2) ? 1 : UINT32_MAX;
  sim_expect(faults_in_a_refused_piece);
  sim_expect(lender_returns);
  race_on_pieces(newcomer_body);
}

/* Nobody calls quarry_release here. Small pieces are idle, or about to be, and go back from the
 * allocations that need larger ones. Meanwhile others free, look up, check, drain and borrow. */

static void exchange_body(void) {
  for (unsigned i = 1 + sim_random(2); i--;) {
    const unsigned choice = sim_random(sim_cpu ? 16 : 5);
    if (choice < 5)
      host_shelve(host_must_alloc(PLAIN(SIM_PICK(5, 9, 12) * PAGE)));
    else if (choice < 7)
      host_shelve(host_must_alloc(any_kind()));
    else if (choice < 12)
      use_a_block();
    else if (choice < 14)
      quarry_trim(host_heap);
    else
      any_sweep();
  }
}

/* Idle pieces that go back from allocations, and frees, lookups, audits, drains and other
 * borrowers. */
SCENARIO(exchange) {
  lender_boot((struct lender){0});
  host_squeeze(0);
  for (unsigned i = 0; i < 4; i++) {
    sim_cpu = sim_random(host_cpus);
    host_shelve(host_must_alloc(PLAIN(SIM_PICK(256, PAGE, 2 * PAGE, 4 * PAGE))));
  }
  host_scatter(2 + sim_random(2));
  if (sim_random(2)) quarry_trim(host_heap);
  if (sim_random(2)) {
    const unsigned first = sim_random(2);
    sim_leg(first, 16 << sim_random(5));
    sim_leg(!first, SIM_TO_END);
  }
  sim_expect(lender_returns);
  race_on_pieces(exchange_body);
}
