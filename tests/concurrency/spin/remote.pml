/* Remote frees, as in src/slab.h: one slab of two blocks, through its retirement into a second
 * life as a slab of another class, of either owner, or as the host's data.
 *
 * CPU 0 owns it at first, and both blocks are allocated. Any CPU may free a block that is live.
 * Block 0 is never handed out again: once its free has returned, CPUs 0 and 2 may free it again and
 * CPU 2 may look it up. Block 1 may be allocated any number of times. CPUs 0 and 1 collect, retire
 * and format.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault QUEUE_BEFORE_BIT: none_stranded
 * fault BITS_READ_BEFORE_UNQUEUE: none_stranded
 * fault QUEUED_TWICE: queued_once
 * fault REMOTE_WORD_ZEROED: none_lost
 * fault REMOTE_CLEARED_BEFORE_LIVE: caught
 * fault LIVE_READ_BEFORE_REMOTE: caught
 * fault FAST_PATH_WHILE_QUEUED: caught
 * fault RETIRED_WHILE_QUEUED: still_mine
 * fault RETIRED_WHILE_PINNED: pin_holds
 * fault NO_FIRST_EPOCH_CHECK: one_format
 * fault NO_LAST_EPOCH_CHECK: caught
 * fault NO_STORE_BARRIER: caught|one_format
 * fault RELAXED_FORMAT: caught|one_format
 */
#define CPUS 3
#define WORDS 10
#include "buffers.pml"

/* The two formats keep their bitmaps in different places. A format's number stands for both its
 * shift and its live_origin. */
#define STATE 0
#define EPOCH 1
#define SHIFT 2
#define ORIGIN 3
#define LIVE(format) (4 + format)
#define REMOTE(format) (6 + format)
#define INBOX(state) (7 + (state) / 4)

#define QUEUED 1
#define PINNED 2
#define OWNED_BY(cpu) (4 * (cpu + 1))
#define owner_of(state) ((state) & 12)

/* The owner's own knowledge. Whoever takes the slab from the pool has acquired it. */
#define NOBODY 3
#define POOL 4
byte owner, life; /* life counts the slab's retirements */
bool spare;
byte taken = 3;   /* blocks that are not available */

/* What the checks know, and the CPUs do not. */
byte held = 3; /* blocks that the host has, and nobody is freeing */
bool stale;    /* the first free of block 0 has returned */
byte calls;    /* in progress */
bool booted;

#define at_rest (calls == 0 && drained(0) && drained(1) && drained(2) && memory[STATE])

/* The checks. */
hidden byte accepted;       /* a good free passes the probe */
hidden byte caught;         /* a double free does not */
hidden byte one_format;     /* the probe never mixes two formats into a wild address */
hidden byte still_a_bitmap; /* no remote bit lands in memory that has been reused */
hidden byte queued_once;    /* the slab is never in an inbox twice */
hidden byte still_mine;     /* an inbox holds only its owner's slabs */
hidden byte pin_holds;      /* a pinned slab is not retired */
hidden byte none_stranded;  /* at rest, a remote bit means that the owner will come for it */
hidden byte none_lost;      /* at rest, the bitmaps show exactly what the host holds */

/* qr_slab_probe. Leaves in `found` whether the block is live. */
inline probe() {
  load(epoch, EPOCH);
  load(seen, STATE);
  if
  :: !seen -> found = false
  :: else ->
    load(format, SHIFT);
    load(origin, ORIGIN);
#ifdef NO_FIRST_EPOCH_CHECK
    seen = epoch;
#else
    load(seen, EPOCH);
#endif
    if
    :: seen != epoch -> found = false
    :: else ->
      check(one_format, format == origin);
#ifdef LIVE_READ_BEFORE_REMOTE
      atomic { load(seen, LIVE(format)); found = (seen & block) != 0; seen = 0 }
      atomic { load(seen, REMOTE(format)); found = found && !(seen & block); seen = 0 }
#else
      atomic { load(seen, REMOTE(format)); found = !(seen & block); seen = 0 }
      atomic { load(seen, LIVE(format)); found = found && seen & block; seen = 0 }
#endif
#ifndef NO_LAST_EPOCH_CHECK
      atomic { load(seen, EPOCH); found = found && seen == epoch }
#endif
    fi
  fi;
  d_step { seen = 0; epoch = 0; origin = 0 }
}

/* qr_slab_enqueue. */
inline enqueue() {
  d_step {
    drained(me);
#ifdef QUEUED_TWICE
    seen = memory[STATE];
#else
    seen = (memory[STATE] & QUEUED -> 0 : memory[STATE]);
#endif
    memory[STATE] = memory[STATE] | (seen -> QUEUED : 0)
  }
  if
  :: atomic { seen -> check(queued_once, !memory[INBOX(seen)]); memory[INBOX(seen)] = 1; seen = 0 }
  :: else
  fi
}

inline set_remote_bit() {
  atomic {
    drained(me);
    check(still_a_bitmap, format == life);
    memory[REMOTE(format)] = memory[REMOTE(format)] | block
  }
}

/* qr_push. */
inline push() {
  atomic {
    load(seen, LIVE(life));
    found = (seen & block) != 0;
    if
    :: found -> store(LIVE(life), seen & ~block, RELAXED); taken = taken & ~block
    :: else
    fi;
    seen = 0
  }
}

/* qr_free, up to its verdict. `fast` says whether it took the fast path. */
inline judge() {
  atomic {
    load(seen, STATE);
#ifdef FAST_PATH_WHILE_QUEUED
    fast = owner_of(seen) == OWNED_BY(me);
#else
    fast = seen == OWNED_BY(me);
#endif
    seen = 0
  }
  if
  :: fast -> push()
  :: else -> probe()
  fi
}

inline free_live_block() {
  judge();
  check(accepted, found);
  if
  :: fast
  :: !fast && owner == me -> push()
  :: else ->
#ifdef QUEUE_BEFORE_BIT
    enqueue(); set_remote_bit()
#else
    set_remote_bit(); enqueue()
#endif
  fi;
  /* Whoever frees it again has heard of this free. */
  d_step { block != 1 || drained(me) -> stale = stale || block == 1 }
}

/* qr_locate. */
inline look_up() {
  d_step {
    drained(me);
    fast = memory[STATE] != 0;
    format = life;
    memory[STATE] = memory[STATE] | (fast -> PINNED : 0)
  }
  if
  :: atomic { fast -> check(pin_holds, format == life); memory[STATE] = memory[STATE] & ~PINNED }
  :: else
  fi
}

inline unqueue() { d_step { drained(me) -> memory[STATE] = memory[STATE] & ~QUEUED } }

inline clear_remote_bits() {
#ifdef REMOTE_WORD_ZEROED
  d_step { drained(me) -> memory[REMOTE(life)] = 0 }
#else
  d_step { drained(me) -> memory[REMOTE(life)] = memory[REMOTE(life)] & ~block }
#endif
}

inline clear_live_bits() {
  atomic { load(seen, LIVE(life)); store(LIVE(life), seen & ~block, RELAXED); seen = 0 }
}

/* qr_slab_collect. */
inline collect() {
  check(still_mine, owner == me && !spare);
#ifdef BITS_READ_BEFORE_UNQUEUE
  load(block, REMOTE(life)); unqueue();
#else
  unqueue(); load(block, REMOTE(life));
#endif
  if
  :: block ->
#ifdef REMOTE_CLEARED_BEFORE_LIVE
    clear_remote_bits(); clear_live_bits();
#else
    clear_live_bits(); clear_remote_bits();
#endif
    taken = taken & ~block
  :: else
  fi
}

#if defined(RETIRED_WHILE_QUEUED)
#define may_retire !(memory[STATE] & PINNED)
#elif defined(RETIRED_WHILE_PINNED)
#define may_retire !(memory[STATE] & QUEUED)
#else
#define may_retire (memory[STATE] == OWNED_BY(me))
#endif

/* qr_slab_retire, once its swap has succeeded. Waiting for the buffer stands for the barrier. */
inline retire() {
  store(EPOCH, life, RELEASE);
#ifndef NO_STORE_BARRIER
  drained(me)
#endif
}

/* qr_slab_format. The place of the new bitmaps held anything before. */
inline reformat() {
  store(LIVE(1), 0, RELAXED);
  store(ORIGIN, 1, RELAXED);
  store(SHIFT, 1, RELAXED);
#ifdef RELAXED_FORMAT
  store(STATE, OWNED_BY(me), RELAXED)
#else
  store(STATE, OWNED_BY(me), RELEASE)
#endif
}

#define mine (owner == me && !spare)

active [CPUS] proctype cpu() {
  byte block, seen, epoch, format, origin;
  bool found, fast;
  booted;
end:
  do
  :: if
     :: atomic {
          if
          :: held & 1 -> block = 1
          :: held & 2 -> block = 2
          fi;
          held = held & ~block; calls++
        }
        free_live_block()
     :: d_step { stale && me != 1 -> block = 1; calls++ }
        judge();
        check(caught, !found)
     :: d_step { stale && me == 2 -> calls++ }
        look_up()
     :: d_step { mine && !(taken & 2) -> taken = taken | 2; calls++ }
        atomic { load(seen, LIVE(life)); store(LIVE(life), seen | 2, RELAXED); seen = 0 }
        d_step { drained(me) -> held = held | 2 }
     :: d_step {
          me < 2 && drained(me) && memory[INBOX(OWNED_BY(me))];
          memory[INBOX(OWNED_BY(me))] = 0; calls++
        }
        collect()
     :: d_step {
          mine && !taken && drained(me) && may_retire;
          memory[STATE] = 0; spare = true; life++; calls++
        }
        retire()
     :: d_step { owner == me && spare && drained(me) -> owner = POOL; calls++ }
     :: d_step { owner == POOL && me < 2 -> owner = me; calls++ }
     :: d_step { owner == me && spare && life == 1 -> spare = false; calls++ }
        reformat()
     :: d_step { owner == me && spare && life == 1 -> owner = NOBODY; calls++ }
        store(LIVE(0), 3, RELAXED)
     fi;
     d_step { calls--; block = 0; format = 0; found = false; fast = false }
  od
}

active proctype audit() {
  d_step { memory[LIVE(0)] = 3; memory[LIVE(1)] = 3; memory[STATE] = OWNED_BY(0); booted = true }
end:
  do
  :: d_step {
       at_rest;
       check(none_stranded,
             !memory[REMOTE(life)] || memory[STATE] & QUEUED && memory[INBOX(memory[STATE])]);
       check(none_lost, (memory[LIVE(life)] & ~memory[REMOTE(life)]) == held)
     }
  od
}
