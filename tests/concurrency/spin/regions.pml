/* The change of the main region: qr_region_add and qr_find_descriptor. Region 1 is the main one at
 * first. CPUs 0 and 1 add regions 2 and 3, where a higher number is a larger region. CPU 2 looks up
 * blocks of any region that is open, with no lock. The index is one word for each region here;
 * index.pml has its tables.
 *
 * Checked: an open region is always found, what is found is formatted, and no region is entered in
 * the index twice, since tables for it are brought only once.
 *
 * Each line below names a planted fault, and how the search must then fail. The last is planted as
 * the order of loads that it would allow.
 *
 * fault TWO_TAKE_OVER: found|once
 * fault MAIN_BEFORE_ENTRY: found
 * fault OPEN_BEFORE_MAIN: found|once
 * fault FORMAT_AFTER_ENTRY: formatted
 * fault INDEX_LOADED_FIRST: found
 */
#define CPUS 3
#define WORDS 8
#include "buffers.pml"

#define LOCK 0
#define MAIN 1
#define ENTRY(region) (1 + (region))
#define DESCRIPTORS(region) (4 + (region))

bool main_is_changing; /* under the pool's lock */

/* What the checks know, and the CPUs do not. */
bool ready, is_open[4];
hidden byte found, formatted, once;

#define may_lock (drained(me) && !memory[LOCK])
#define mine (me + 2)

#ifdef TWO_TAKE_OVER
#define takes_over (mine > memory[MAIN])
#else
#define takes_over (!main_is_changing && mine > memory[MAIN])
#endif

inline publish() {
  d_step { may_lock -> memory[LOCK] = 1; check(once, !memory[ENTRY(indexed)]) }
  store(ENTRY(indexed), 1, RELEASE);
  store(LOCK, 0, RELEASE)
}

/* The region's blocks can be had once the lock is given up. */
inline finish() {
  d_step { may_lock -> memory[LOCK] = 1 }
  if
  :: indexed != mine ->
#ifndef OPEN_BEFORE_MAIN
    store(MAIN, mine, RELEASE);
#endif
    main_is_changing = false
  :: else
  fi;
  d_step { drained(me) -> memory[LOCK] = 0; is_open[mine] = true }
#ifdef OPEN_BEFORE_MAIN
  if
  :: indexed != mine -> store(MAIN, mine, RELEASE)
  :: else
  fi
#endif
}

active [2] proctype adder() {
  byte indexed;
  ready;
  d_step {
    may_lock;
    indexed = (takes_over -> memory[MAIN] : mine);
    main_is_changing = main_is_changing || indexed != mine
  }
#ifndef FORMAT_AFTER_ENTRY
  store(DESCRIPTORS(mine), 1, RELAXED);
#endif
#ifdef MAIN_BEFORE_ENTRY
  if
  :: indexed != mine -> store(MAIN, mine, RELEASE)
  :: else
  fi;
#endif
  publish();
#ifdef FORMAT_AFTER_ENTRY
  store(DESCRIPTORS(mine), 1, RELAXED);
#endif
  finish()
}

active proctype reader() {
  byte region;
  bool was_open, is_main, is_entered;
  d_step { memory[MAIN] = 1; memory[DESCRIPTORS(1)] = 1; is_open[1] = true; ready = true }
  select(region : 1 .. 3);
  was_open = is_open[region];
#ifdef INDEX_LOADED_FIRST
  is_entered = memory[ENTRY(region)];
#endif
  is_main = memory[MAIN] == region;
#ifndef INDEX_LOADED_FIRST
  is_entered = memory[ENTRY(region)];
#endif
  d_step {
    check(found, is_main || is_entered || !was_open);
    check(formatted, !(is_main || is_entered) || memory[DESCRIPTORS(region)])
  }
}
