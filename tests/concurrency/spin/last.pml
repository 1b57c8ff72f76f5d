/* The last block is always found: src/cpu/take.h and drain.h, over three CPUs' magazines. The host
 * counts its free blocks, as with a semaphore, and allocates only what it has reserved, so no
 * request may fail. Memory is sequentially consistent here; magazine.pml has the store buffers.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault NO_FIRST_LOOK: found
 * fault CLOSE_ONE_AT_A_TIME: found
 * fault UNLOCK_BEFORE_TAKING: found
 */
#define CPUS 3
#define BLOCKS 2
#define DEPTH 1
#define me _pid

#define check(name, condition) atomic { name = (condition); assert(name) }

short top[CPUS];
byte stolen[CPUS], limit[CPUS];
bool open[CPUS], locked[CPUS];
byte stock = BLOCKS, unreserved = BLOCKS, live;
hidden byte found;

/* The slow paths of an owner hold its lock, so each is one step. */
inline reopen() {
  top[me] = top[me] - stolen[me];
  stolen[me] = 0;
  limit[me] = DEPTH;
  open[me] = true
}

inline refill() {
  if
  :: top[me] > stolen[me] -> reopen(); top[me]--; got = true
  :: top[me] == stolen[me] && stock -> reopen(); stock--; got = true
  :: else
  fi
}

#ifdef NO_FIRST_LOOK
#define may_pop true
#else
#define may_pop (open[me] && top[me] > 0)
#endif

inline pop() {
  if
  :: !may_pop
  :: else ->
    top[me]--;
    if
    :: d_step { open[me] && top[me] >= 0 -> got = true }
    :: else -> top[me]++
    fi
  fi
}

inline unlock_all() { atomic { locked[0] = false; locked[1] = false; locked[2] = false } }

inline drain_and_refill() {
  do
  :: d_step { cpu < CPUS && !locked[cpu] -> locked[cpu] = true; cpu++ }
  :: d_step { cpu == CPUS -> cpu = 0 }; break
  od;
#ifndef CLOSE_ONE_AT_A_TIME
  open[0] = false; open[1] = false; open[2] = false;
#endif
  do
  :: d_step { cpu < CPUS -> open[cpu] = false; limit[cpu] = 0 }
    d_step {
      if
      :: top[cpu] > stolen[cpu] -> stock = stock + top[cpu] - stolen[cpu]; stolen[cpu] = top[cpu]
      :: else
      fi;
      cpu++
    }
  :: d_step { cpu == CPUS -> cpu = 0 }; break
  od;
#ifdef UNLOCK_BEFORE_TAKING
  unlock_all();
  d_step { !locked[me] -> refill() }
#else
  atomic { refill() }
  unlock_all()
#endif
}

active [CPUS] proctype caller() {
  byte cpu;
  bool got;
end:
  do
  :: d_step { unreserved -> unreserved-- }
    pop();
    if
    :: got
    :: d_step { !got && !locked[me] -> refill() }
    fi;
    if
    :: got
    :: else -> drain_and_refill()
    fi;
    d_step { check(found, got); got = false; live++ }
  :: d_step { live -> live-- }
    if
    :: top[me] < limit[me] -> top[me]++
    :: else -> d_step {
        !locked[me] -> reopen();
        if
        :: top[me] < DEPTH -> top[me]++
        :: else -> stock++
        fi
      }
    fi;
    unreserved++
  od
}
