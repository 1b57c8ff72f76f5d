/* Two pieces under one shared table: src/page/index.h and piece.h. CPUs 0 and 1 each take a piece
 * in and give it back, over and over. A table that is dropped goes back to its arena, where it may
 * be overwritten at once. CPU 2 looks up a block of piece 0 with no lock. Either the block is live,
 * which keeps the piece; or the pointer is stale, and the piece is on its way in. A stale pointer
 * that races with a piece on its way out is the host's error, and is left out.
 *
 * The tables of both levels follow the same rules, so there is one level here.
 *
 * Checked: a live block is found, a reader follows nothing but a table and finds nothing but a
 * formatted descriptor, and a piece has its table from its claim until it is forgotten.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault DROP_IGNORES_CLAIMS: has_table
 * fault DROP_IGNORES_ENTRIES: has_table
 * fault RELAXED_TABLE: sound
 * fault RELAXED_ENTRY: formatted
 * fault FORMAT_AFTER_ENTRY: formatted
 * fault OPEN_BEFORE_ENTRY: found
 */
#define CPUS 3
#define WORDS 7
#include "buffers.pml"

#define LOCK 0
#define ROOT 1                                    /* the table, from 1; 0 for none */
#define SLOT(table, piece) (2 * (table) + (piece)) /* there is memory for two tables */
#define DESCRIPTOR 6                              /* of piece 0 */

#define ENTERED 1
#define FORMATTED 1
#define GARBAGE 2

/* Under the pool's lock. */
bool is_claimed[2], is_taken[3];

/* What the checks know, and the CPUs do not. */
bool ready, is_open, is_reading;
hidden byte found, sound, formatted, has_table;

#define may_lock (drained(me) && !memory[LOCK])

#ifdef RELAXED_TABLE
#define TABLE_ORDER RELAXED
#else
#define TABLE_ORDER RELEASE
#endif
#ifdef RELAXED_ENTRY
#define ENTRY_ORDER RELAXED
#else
#define ENTRY_ORDER RELEASE
#endif

/* In the C this comes before the lock, whose own barrier orders it too. Here it comes inside, to
 * show that the entry's store is enough. */
inline format() {
  if
  :: me == 0 -> store(DESCRIPTOR, FORMATTED, RELAXED)
  :: else
  fi
}

inline claim() {
  d_step {
    may_lock;
    is_claimed[me] = true;
    if
    :: !memory[ROOT] -> spare = (is_taken[1] -> 2 : 1); is_taken[spare] = true
    :: else
    fi
  }
}

inline enter() {
  d_step { may_lock -> memory[LOCK] = 1; table = memory[ROOT] }
  if
  :: !table ->
    d_step { check(has_table, spare); table = spare; spare = 0 }
    store(SLOT(table, 0), 0, RELAXED);
    store(SLOT(table, 1), 0, RELAXED);
    store(ROOT, table, TABLE_ORDER)
  :: else
  fi;
#ifndef FORMAT_AFTER_ENTRY
  format();
#endif
  store(SLOT(table, me), ENTERED, ENTRY_ORDER);
#ifdef FORMAT_AFTER_ENTRY
  format();
#endif
  atomic { store(LOCK, 0, RELEASE); table = 0 }
}

/* A neighbour may have built the table meanwhile, so the spare one goes back. */
inline open() {
  d_step { may_lock -> is_taken[spare] = false; spare = 0; is_open = is_open || me == 0 }
}

inline detach() {
  d_step {
    may_lock && (me == 1 || !is_reading);
    is_claimed[me] = false;
    if
    :: me == 0 -> is_open = false
    :: else
    fi
  }
}

#ifdef DROP_IGNORES_CLAIMS
#define is_wanted false
#else
#define is_wanted is_claimed[1 - me]
#endif
#ifdef DROP_IGNORES_ENTRIES
#define is_empty true
#else
#define is_empty (!memory[SLOT(table, 1 - me)])
#endif

inline forget() {
  d_step { may_lock -> memory[LOCK] = 1; table = memory[ROOT]; check(has_table, table) }
  store(SLOT(table, me), 0, RELAXED);
  if
  :: is_empty && !is_wanted ->
    store(ROOT, 0, RELEASE);
    d_step {
      drained(me);
      is_taken[table] = false;
      memory[SLOT(table, 0)] = GARBAGE;
      memory[SLOT(table, 1)] = GARBAGE
    }
  :: else
  fi;
  d_step {
    drained(me);
    memory[LOCK] = 0;
    table = 0;
    if
    :: me == 0 -> memory[DESCRIPTOR] = GARBAGE
    :: else
    fi
  }
}

active [2] proctype borrower() {
  byte spare, table;
  ready;
  do
  :: claim();
#ifdef OPEN_BEFORE_ENTRY
    is_open = is_open || me == 0;
#endif
    enter();
    open();
    detach();
    forget()
  :: break
  od
}

active proctype reader() {
  byte table, entry;
  bool is_live;
  d_step {
    for (slot : SLOT(1, 0) .. DESCRIPTOR) { memory[slot] = GARBAGE }
    ready = true
  }
  do
  :: d_step { is_claimed[0] -> is_reading = true; is_live = is_open }
    table = memory[ROOT];
    if
    :: table -> d_step { entry = memory[SLOT(table, 0)]; check(sound, entry != GARBAGE) }
    :: else
    fi;
    d_step {
      check(found, entry || !is_live);
      check(formatted, !entry || memory[DESCRIPTOR] == FORMATTED);
      is_reading = false; is_live = false; table = 0; entry = 0
    }
  :: break
  od
}
