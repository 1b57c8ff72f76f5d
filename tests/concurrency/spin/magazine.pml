/* One magazine, as in src/cpu/magazine.h, drain.h, take.h and give.h. fence.pml and exchange.pml
 * include this. CPU 0 owns it, and pops one entry or two, pushes, and fills the outbox. CPU 1
 * stands for all others, which drain or audit it one after another. Both make any number of calls.
 *
 * Checked: a block leaves the magazine once for each time that it went in, and with a free mark; a
 * push has space; a drain of a magazine at rest leaves nothing behind; and nothing deadlocks. */
#define CPUS 2
#define WORDS 13
#include "buffers.pml"

#define BLOCKS 2
#define ROOM 2
#define OUT_ROOM 1
#define BOTTOM 2 /* so that a top less two is not negative */
#define CLOSED 255

#define LOCK 0
#define TOP 1
#define FLOOR 2
#define LIMIT 3
#define OUT_TOP 4
#define OUT_LIMIT 5
#define STOLEN 6 /* counted as top is, from BOTTOM up */
#define OUT_STOLEN 7
#define OUTBOX 8
#define ENTRY(n) (9 + (n) - BOTTOM)
#define MARK(block) (10 + (block)) /* 1 while it is live */

/* What the checks know, and the CPUs do not. Blocks count from 1. */
#define STOCK 0
#define PARKED 1
#define LIVE 2
byte state[BLOCKS + 1];
bool ready, resting;
hidden byte once, unmarked, space, kept, i, count;

inline leave(block, new_state) {
  check(once, state[block] == PARKED);
  state[block] = new_state
}

inline hand_out(block) {
  leave(block, LIVE);
  memory[MARK(block)] = 1
}

/* The fast path's store of a live mark takes no place in the buffer, which spares states. It goes
 * to memory, and replaces any store to that mark that is still waiting. */
inline mark_live(block) {
  memory[MARK(block)] = 1;
  for (slot : 0 .. buffers[me].count - 1) {
    if
    :: buffers[me].word[slot] == MARK(block) -> buffers[me].value[slot] = 1
    :: else
    fi
  }
}

/* What a thief finds. */
inline meet(block, new_state) {
  leave(block, new_state);
  check(unmarked, !memory[MARK(block)])
}

#define find(wanted) (state[1] == wanted -> 1 : (state[2] == wanted -> 2 : 0))

/* The owner's slow paths. Its lock keeps all others out, so each is one step. */
#define may_lock (drained(me) && !memory[LOCK])

inline reopen(depth) {
#ifndef REOPEN_WITH_GAPS
  count = (memory[TOP] > memory[STOLEN] -> memory[TOP] - memory[STOLEN] : 0);
  for (i : 0 .. ROOM - 1) {
    memory[ENTRY(BOTTOM + i)] = (i < count -> memory[ENTRY(memory[STOLEN] + i)] : 0)
  }
  memory[TOP] = BOTTOM + count;
  memory[OUT_TOP] = memory[OUT_TOP] - memory[OUT_STOLEN];
#endif
  memory[STOLEN] = BOTTOM;
  memory[OUT_STOLEN] = 0;
  memory[LIMIT] = BOTTOM + depth;
  memory[OUT_LIMIT] = (depth + 1) / 2;
  memory[FLOOR] = (depth -> BOTTOM : CLOSED)
}

inline refill(depth) {
  reopen(depth);
  if
  :: memory[TOP] > BOTTOM ->
    memory[TOP]--;
    hand_out(memory[ENTRY(memory[TOP])])
  :: else ->
    if
    :: find(STOCK) -> memory[MARK(find(STOCK))] = 1; state[find(STOCK)] = LIVE
    :: else
    fi;
    if
    :: depth == ROOM && find(STOCK) ->
      memory[ENTRY(BOTTOM)] = find(STOCK);
      state[find(STOCK)] = PARKED;
      memory[TOP]++
    :: else
    fi
  fi
}

inline flush(depth) {
  reopen(depth);
  memory[MARK(block)] = 0;
  if
  :: outwards && memory[OUT_TOP] ->
    leave(memory[OUTBOX], STOCK);
    memory[OUT_TOP] = 0
  :: !outwards && memory[TOP] > BOTTOM && memory[TOP] >= memory[LIMIT] ->
    memory[TOP]--;
    leave(memory[ENTRY(memory[TOP])], STOCK)
  :: else
  fi;
  if
  :: outwards && memory[OUT_TOP] < memory[OUT_LIMIT] ->
    memory[OUTBOX] = block;
    memory[OUT_TOP]++
  :: !outwards && memory[TOP] < memory[LIMIT] ->
    memory[ENTRY(memory[TOP])] = block;
    memory[TOP]++
  :: else -> state[block] = STOCK
  fi
}

#define with_any_depth(slow_path) \
  if \
  :: d_step { may_lock -> slow_path(0) } \
  :: d_step { may_lock -> slow_path(1) } \
  :: d_step { may_lock -> slow_path(ROOM) } \
  fi

/* The owner's fast paths. */

inline pop(wanted) {
  atomic { load(top, TOP); load(bound, FLOOR) }
  if
  :: top - wanted >= bound ->
    store(TOP, top - wanted, RELEASE);
#if !defined(FENCE) && !defined(NO_EXCHANGE)
    drained(me);
#endif
#ifndef NO_SECOND_LOOK
    load(bound, FLOOR);
#endif
    if
    :: d_step {
        top - wanted >= bound;
        for (i : 1 .. wanted) {
          load(block, ENTRY(top - i));
          leave(block, LIVE);
          mark_live(block)
        }
        skip
      }
    :: top - wanted < bound ->
#ifndef NO_UNDO
      store(TOP, top, RELEASE)
#endif
    fi
  :: else
  fi;
  if
  :: wanted == 1 && !block -> with_any_depth(refill)
  :: else
  fi
}

#ifdef RELAXED_PUSH
#define PUSH_ORDER RELAXED
#else
#define PUSH_ORDER RELEASE
#endif
#ifdef RELAXED_PUSH_OUT
#define PUSH_OUT_ORDER RELAXED
#else
#define PUSH_OUT_ORDER RELEASE
#endif
#ifdef LIMIT_MUST_BE_HIT
#define is_full (top == bound)
#else
#define is_full (top >= bound)
#endif

inline push(top_word, limit_word, entry, end, order) {
  atomic {
    block = find(LIVE);
    state[block] = PARKED;
    load(top, top_word);
    load(bound, limit_word)
  }
  if
  :: is_full -> with_any_depth(flush)
  :: else ->
    check(space, top < end);
#ifndef MARK_CLEARED_LAST
    store(MARK(block), 0, RELAXED);
#endif
    store(entry, block, RELAXED);
    store(top_word, top + 1, order);
#ifdef MARK_CLEARED_LAST
    store(MARK(block), 0, RELAXED)
#endif
  fi
}

active proctype owner() {
  byte top, bound, block;
  bit outwards;
  d_step {
    memory[TOP] = BOTTOM;
    memory[STOLEN] = BOTTOM;
    memory[LIMIT] = BOTTOM;
    memory[FLOOR] = CLOSED;
    ready = true
  }
  do
  :: if
    :: pop(1)
    :: pop(2)
    :: find(LIVE) -> push(TOP, LIMIT, ENTRY(top), BOTTOM + ROOM, PUSH_ORDER)
    :: find(LIVE) -> outwards = 1; push(OUT_TOP, OUT_LIMIT, OUTBOX + top, OUT_ROOM, PUSH_OUT_ORDER)
    fi;
    d_step { top = 0; bound = 0; block = 0; outwards = 0 }
  :: d_step { may_lock -> resting = true }; break
  od
}

/* The thief. */

/* The owner's barrier falls between any two of its steps, and it need not take part. */
inline fence() {
#if defined(FENCE) && !defined(NO_FENCE)
#ifdef AUDIT_DOES_NOT_FENCE
  auditing || drained(0)
#else
  drained(0)
#endif
#else
  skip
#endif
}

/* There is no fence for a magazine that is closed already. */
inline close() {
  if
  :: memory[FLOOR] == CLOSED
  :: else ->
#ifdef FENCE_BEFORE_CLOSE
    fence();
#endif
    store(FLOOR, CLOSED, RELEASE);
#ifndef RELAXED_CLOSE
    drained(me);
#endif
#ifndef FENCE_BEFORE_CLOSE
    fence()
#endif
  fi
}

inline take(top_word, stolen_word, entry) {
  d_step { end = memory[top_word]; at = memory[stolen_word] }
  do
  :: d_step { at < end -> meet(memory[entry], STOCK); at++ }
  :: else -> break
  od;
  atomic {
#ifdef STOLEN_FOLLOWS_TOP
    at = (end > BOTTOM || top_word != TOP -> end : BOTTOM);
#endif
    memory[stolen_word] = at;
    at = 0;
    end = 0
  }
}

inline drain() {
  store(LIMIT, BOTTOM, RELAXED);
  store(OUT_LIMIT, 0, RELAXED);
  take(TOP, STOLEN, ENTRY(at));
  take(OUT_TOP, OUT_STOLEN, OUTBOX + at);
#ifdef THIEF_REOPENS
  store(FLOOR, BOTTOM, RELAXED);
#endif
  check(kept, !resting || !find(PARKED))
}

/* quarry_check looks at the entries, and leaves them there. */
inline audit() {
  end = memory[TOP];
  d_step {
    for (i : memory[STOLEN] .. end - 1) { meet(memory[ENTRY(i)], PARKED) }
    end = 0
  }
}

active proctype thief() {
  byte at, end;
  bit auditing;
  ready;
  do
  :: d_step { may_lock -> memory[LOCK] = 1 }
    if
    :: close(); drain()
    :: auditing = 1; close();
#ifndef AUDIT_DOES_NOT_FENCE
      audit();
#endif
      auditing = 0
    fi;
    store(LOCK, 0, RELEASE)
  :: break
  od
}
