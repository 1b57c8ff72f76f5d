/* The check of a free, and a lookup, against a page's changes of use: qr_examine_block, qr_locate,
 * qr_slab_withdraw and qr_descriptor_set. CPU 0 frees a block, and then frees it again and again.
 * CPU 1 looks it up. CPU 2 takes that one page from its slab, and makes it a free page, a run or
 * another slab's, several times over, but never hands that address out again. The slab may outlive
 * the page; or else its header becomes the host's data, and looks like a live mark. So does the
 * descriptor's own mark while the page is a slab's, since it then names a CPU.
 *
 * Checked: the good free passes and no other does, no link is followed that is not to marks, a
 * header is whole while its page is pinned, and nothing deadlocks.
 *
 * Each line below names a planted fault, and how the search must then fail. A missing load barrier
 * is planted as the order of loads that it would allow.
 *
 * fault NO_STATE_BEFORE_FOLLOWING: pointer
 * fault NO_STATE_AFTER_MARK: exact
 * fault LINK_LOADED_LATE: pointer
 * fault MARK_LOADED_LATE: exact
 * fault NO_GENERATION: pointer|exact|whole
 * fault NO_CHANGING_STATE: pointer|exact|whole
 * fault NO_STORE_BARRIER: pointer|exact
 * fault RELAXED_NEW_STATE: pointer|exact|whole
 * fault CPU_STAYS_NAMED: exact
 * fault CPU_NAMED_EARLY: exact
 * fault PIN_IGNORED: whole|exact
 * fault PIN_NOT_EXCLUSIVE: whole|exact|invalid end state
 */
#define CPUS 3
#define WORDS 5
#include "buffers.pml"

#define CHANGES 3

#define STATE 0
#define LINK 1
#define OWN_MARK 2
#define HEADER(n) (3 + (n)) /* the mark, in either place that a header can have */
#define LENGTH 9            /* a run's link */

#define FREE 0
#define LIVE 1

#define CHANGING 0
#define SLAB 1
#define PAGE 2
#define RUN 3
#define PINNED 4
#define GENERATION 8
#define kind(state) ((state) & 3)

/* What the checks know, and the CPUs do not. */
bool ready, freeing, freed, is_header[WORDS];
hidden byte pointer, exact, whole;

inline stood_still(label) {
  load(seen, STATE);
  if
  :: d_step { seen != state -> seen = 0 }; goto label
  :: d_step { seen == state -> seen = 0 }
  fi
}

inline examine() {
  load(state, STATE);
  if
  :: kind(state) != SLAB && kind(state) != PAGE -> goto slowly
  :: else
  fi;
#ifndef LINK_LOADED_LATE
  load(link, LINK);
#endif
#ifndef NO_STATE_BEFORE_FOLLOWING
  stood_still(slowly);
#endif
#ifdef LINK_LOADED_LATE
  load(link, LINK);
#endif
  check(pointer, link != LENGTH);
#ifdef MARK_LOADED_LATE
  stood_still(slowly);
#endif
  load(mark, link);
#if !defined(NO_STATE_AFTER_MARK) && !defined(MARK_LOADED_LATE)
  stood_still(slowly);
#endif
  skip
}

#ifdef PIN_NOT_EXCLUSIVE
#define may_pin true
#else
#define may_pin ((state & PINNED) == 0)
#endif

inline locate() {
  skip;
again:
  atomic { link = 0; mark = FREE; load(state, STATE) }
  /* It loads only what it will use, which spares states. */
  if
  :: kind(state) == CHANGING -> goto again
  :: d_step { kind(state) == SLAB -> load(link, LINK) }
  :: d_step { kind(state) == PAGE || kind(state) == RUN -> load(mark, OWN_MARK) }
  fi;
  stood_still(again);
  if
  :: kind(state) == PAGE || kind(state) == RUN
  :: kind(state) == SLAB ->
    if
    :: d_step { drained(me) && may_pin && memory[STATE] == state -> memory[STATE] = state | PINNED }
    :: !may_pin || memory[STATE] != state -> goto again
    fi;
    d_step { check(whole, link != LENGTH && is_header[link]); load(mark, link) }
    store(STATE, state, RELEASE)
  fi
}

active proctype freer() {
  byte state, link, mark, seen;
  d_step {
    memory[STATE] = SLAB;
    memory[LINK] = HEADER(0);
    memory[OWN_MARK] = LIVE;
    memory[HEADER(0)] = LIVE;
    memory[HEADER(1)] = LIVE;
    is_header[HEADER(0)] = true;
    ready = true
  }
  do
  :: examine();
    if
    :: mark == LIVE
    :: else ->
slowly:
      locate()
    fi;
    check(exact, (mark == LIVE) == !freed);
    if
    :: mark == LIVE ->
      atomic { store(link, FREE, RELAXED); freeing = true }
      d_step { drained(me) -> freed = true }
    :: else
    fi;
    d_step { state = 0; link = 0; mark = FREE }
  :: freed -> break
  od
}

active proctype looker() {
  byte state, link, mark, seen;
  bool was_freed;
  ready;
  was_freed = freed;
  locate();
  d_step {
    check(exact, (mark == LIVE -> !was_freed : freeing));
    state = 0; link = 0; mark = FREE; was_freed = false
  }
}

#ifdef RELAXED_NEW_STATE
#define NEW_STATE_ORDER RELAXED
#else
#define NEW_STATE_ORDER RELEASE
#endif
#ifdef PIN_IGNORED
#define is_unpinned true
#else
#define is_unpinned (memory[STATE] == state)
#endif
#ifdef NO_GENERATION
#define next 0
#else
#define next (state - kind(state) + GENERATION)
#endif

/* A store barrier is a wait for the buffer, which is no stronger here: this CPU loads nothing. */
inline descriptor_set(new_kind, new_link) {
  if
  :: d_step { kind(state) == SLAB && drained(me) && is_unpinned -> memory[STATE] = next | CHANGING }
#ifndef CPU_STAYS_NAMED
    store(OWN_MARK, FREE, RELAXED)
#endif
  :: kind(state) != SLAB ->
#ifndef NO_CHANGING_STATE
    store(STATE, next | CHANGING, RELAXED);
#endif
#ifndef NO_STORE_BARRIER
    drained(me)
#endif
  fi;
  store(LINK, new_link, RELAXED);
  store(STATE, next | new_kind, NEW_STATE_ORDER);
  state = next | new_kind
}

active proctype changer() {
  byte state = SLAB, header = HEADER(0), changes;
  freed;
  do
  :: changes < CHANGES ->
    changes++;
    if
    :: kind(state) != PAGE ->
      descriptor_set(PAGE, OWN_MARK);
      if
      :: is_header[header] = false; store(header, LIVE, RELAXED)
      :: changes == 1 /* the page is a hole, and the gone block's mark stays free */
      fi
    :: kind(state) == PAGE -> descriptor_set(RUN, LENGTH)
    :: kind(state) == PAGE ->
      select(header : HEADER(0) .. HEADER(1));
      is_header[header] = true;
      store(header, FREE, RELAXED);
#ifdef CPU_NAMED_EARLY
      store(OWN_MARK, LIVE, RELAXED);
#endif
      descriptor_set(SLAB, header);
      store(OWN_MARK, LIVE, RELAXED) /* qr_adopt_slab */
    fi
  :: break
  od
}
