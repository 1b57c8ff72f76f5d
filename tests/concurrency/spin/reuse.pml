/* The check of a free, and a lookup, against a page's changes of use: qr_live_mark, qr_locate,
 * qr_page_withdraw and qr_page_set. CPU 0 frees a block, and then frees it again and again. CPU 1
 * looks it up. CPU 2 makes its page a free page, a run or another slab, several times over, but
 * never hands that address out again. What was a slab's header becomes the host's data, and looks
 * like a live mark.
 *
 * Checked: the good free passes and no other does, no link is followed that is not to marks, a
 * header is whole while its page is pinned, and nothing deadlocks.
 *
 * Each line below names a planted fault, and how the search must then fail. A missing load barrier
 * is planted as the order of loads that it would allow.
 *
 * fault NO_TAG_BEFORE_FOLLOWING: pointer
 * fault NO_TAG_AFTER_MARK: exact
 * fault LINK_LOADED_LATE: pointer
 * fault MARK_LOADED_LATE: exact
 * fault NO_GENERATION: pointer|exact|whole
 * fault NO_CHANGING_TAG: pointer|exact|whole
 * fault NO_STORE_BARRIER: pointer|exact
 * fault RELAXED_NEW_TAG: pointer|exact|whole
 * fault PIN_IGNORED: whole|exact
 * fault PIN_NOT_EXCLUSIVE: whole|exact|invalid end state
 */
#define CPUS 3
#define WORDS 5
#include "buffers.pml"

#define CHANGES 3

#define TAG 0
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
#define kind(tag) ((tag) & 3)

/* What the checks know, and the CPUs do not. */
bool ready, freeing, freed, is_header[WORDS];
hidden byte pointer, exact, whole;

inline unchanged(label) {
  load(seen, TAG);
  if
  :: d_step { seen != tag -> seen = 0 }; goto label
  :: d_step { seen == tag -> seen = 0 }
  fi
}

inline live_mark() {
  load(tag, TAG);
  if
  :: kind(tag) != SLAB && kind(tag) != PAGE -> goto slowly
  :: else
  fi;
#ifndef LINK_LOADED_LATE
  load(link, LINK);
#endif
#ifndef NO_TAG_BEFORE_FOLLOWING
  unchanged(slowly);
#endif
#ifdef LINK_LOADED_LATE
  load(link, LINK);
#endif
  check(pointer, link != LENGTH);
#ifdef MARK_LOADED_LATE
  unchanged(slowly);
#endif
  load(mark, link);
#if !defined(NO_TAG_AFTER_MARK) && !defined(MARK_LOADED_LATE)
  unchanged(slowly);
#endif
  skip
}

#ifdef PIN_NOT_EXCLUSIVE
#define may_pin true
#else
#define may_pin ((tag & PINNED) == 0)
#endif

inline locate() {
  skip;
again:
  atomic { link = 0; mark = FREE; load(tag, TAG) }
  load(link, LINK);
  unchanged(again);
  if
  :: kind(tag) == CHANGING -> goto again
  :: kind(tag) == PAGE || kind(tag) == RUN
  :: kind(tag) == SLAB ->
    if
    :: d_step { drained(me) && may_pin && memory[TAG] == tag -> memory[TAG] = tag | PINNED }
    :: !may_pin || memory[TAG] != tag -> goto again
    fi;
    d_step { check(whole, link != LENGTH && is_header[link]); load(mark, link) }
    store(TAG, tag, RELEASE)
  fi
}

active proctype freer() {
  byte tag, link, mark, seen;
  d_step {
    memory[TAG] = SLAB;
    memory[LINK] = HEADER(0);
    memory[HEADER(0)] = LIVE;
    memory[HEADER(1)] = LIVE;
    is_header[HEADER(0)] = true;
    ready = true
  }
  do
  :: live_mark();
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
    d_step { tag = 0; link = 0; mark = FREE }
  :: freed -> break
  od
}

active proctype looker() {
  byte tag, link, mark, seen;
  bool was_freed;
  ready;
  was_freed = freed;
  locate();
  d_step {
    check(exact, (mark == LIVE -> !was_freed : freeing));
    tag = 0; link = 0; mark = FREE; was_freed = false
  }
}

#ifdef RELAXED_NEW_TAG
#define NEW_TAG_ORDER RELAXED
#else
#define NEW_TAG_ORDER RELEASE
#endif
#ifdef PIN_IGNORED
#define is_unpinned true
#else
#define is_unpinned (memory[TAG] == tag)
#endif
#ifdef NO_GENERATION
#define next 0
#else
#define next (tag - kind(tag) + GENERATION)
#endif

/* A store barrier is a wait for the buffer, which is no stronger here: this CPU loads nothing. */
inline page_set(new_kind, new_link) {
  if
  :: d_step { kind(tag) == SLAB && drained(me) && is_unpinned -> memory[TAG] = next | CHANGING }
  :: kind(tag) != SLAB ->
#ifndef NO_CHANGING_TAG
    store(TAG, next | CHANGING, RELAXED);
#endif
#ifndef NO_STORE_BARRIER
    drained(me)
#endif
  fi;
  store(LINK, new_link, RELAXED);
  store(TAG, next | new_kind, NEW_TAG_ORDER);
  tag = next | new_kind
}

active proctype changer() {
  byte tag = SLAB, header = HEADER(0), changes;
  freed;
  do
  :: changes < CHANGES ->
    changes++;
    if
    :: kind(tag) != PAGE ->
      page_set(PAGE, OWN_MARK);
      is_header[header] = false;
      store(header, LIVE, RELAXED)
    :: kind(tag) == PAGE -> page_set(RUN, LENGTH)
    :: kind(tag) == PAGE ->
      select(header : HEADER(0) .. HEADER(1));
      is_header[header] = true;
      store(header, FREE, RELAXED);
      page_set(SLAB, header)
    fi
  :: break
  od
}
