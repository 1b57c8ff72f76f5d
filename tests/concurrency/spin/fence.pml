/* The fenced guard of src/lock.h. CPUs 0 and 1 each own a cache, and use it or seize both; CPU 2
 * only seizes. Each makes any number of calls. Checked: one CPU at a time is in a cache, each sees
 * what the last one wrote there, and nothing deadlocks.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault NO_FENCE: alone|current
 * fault FENCE_BEFORE_LOCK: alone|current
 * fault LOCK_READ_BEFORE_BUSY: alone|current
 * fault NO_WAIT_FOR_OWNER: alone|current
 * fault RELAXED_LEAVE: current
 * fault RELAXED_UNLOCK: current
 * fault BUSY_WHILE_WAITING: invalid end state
 * fault OWN_LOCK_FIRST: invalid end state
 */
#define CPUS 3
#define WORDS 6
#include "buffers.pml"

#define LOCK(cache) (cache)
#define BUSY(cache) (2 + cache)
#define DATA(cache) (4 + cache)

/* What the checks know, and the CPUs do not. */
bool occupied[2];
bit last_written[2];
hidden byte alone, current;

inline use(cache) {
  atomic {
    check(alone, !occupied[cache]);
    occupied[cache] = true;
    load(seen, DATA(cache))
  }
  atomic {
    store(DATA(cache), 1 - seen, RELAXED);
    check(current, seen == last_written[cache]);
    last_written[cache] = 1 - seen;
    occupied[cache] = false;
    seen = 0
  }
}

inline leave() {
#ifdef RELAXED_LEAVE
  store(BUSY(me), 0, RELAXED)
#else
  store(BUSY(me), 0, RELEASE)
#endif
}

inline enter() {
  do
  ::
#ifdef LOCK_READ_BEFORE_BUSY
    load(seen, LOCK(me));
    store(BUSY(me), 1, RELAXED);
#else
    store(BUSY(me), 1, RELAXED);
    load(seen, LOCK(me));
#endif
    if
    :: !seen -> break
    :: else
    fi;
#ifndef BUSY_WHILE_WAITING
    leave();
#endif
    d_step { !memory[LOCK(me)] -> seen = 0 }
  od
}

inline lock(cache) { d_step { drained(me) && !memory[LOCK(cache)] -> memory[LOCK(cache)] = 1 } }

inline unlock(cache) {
#ifdef RELAXED_UNLOCK
  store(LOCK(cache), 0, RELAXED)
#else
  store(LOCK(cache), 0, RELEASE)
#endif
}

/* The target's barrier falls between any two of its steps, and it need not take part. */
inline fence(cpu) {
#ifdef NO_FENCE
  skip
#else
  drained(me);
  drained(cpu)
#endif
}

inline lock_both() {
#ifdef OWN_LOCK_FIRST
  lock(me % 2); lock(1 - me % 2)
#else
  lock(0); lock(1)
#endif
}

/* As in qr_seize_pair, a CPU does not wait for itself. */
inline await_owner(cpu) {
#ifdef NO_WAIT_FOR_OWNER
  skip
#else
  cpu == me || !memory[BUSY(cpu)]
#endif
}

inline seize_both() {
#ifdef FENCE_BEFORE_LOCK
  fence(0); fence(1); lock_both();
#else
  lock_both(); fence(0); fence(1);
#endif
  await_owner(0); await_owner(1)
}

active [CPUS] proctype cpu() {
  bit seen;
  do
  :: me < 2 -> enter(); use(me); leave()
  :: true -> seize_both(); use(0); use(1); unlock(1); unlock(0)
  :: break
  od
}
