/* Memory behind store buffers. The model defines CPUS and WORDS; a CPU's number is `me`.
 *
 * A store waits in its CPU's buffer, where only that CPU sees it. Stores to different words reach
 * memory in any order, unless the later one is a release: so this is weaker than x86. Loads are
 * not reordered. */
#define me (_pid - CPUS)

/* Spin prints an assertion as written, so this puts its name into the report. */
#define check(name, condition) atomic { name = (condition); assert(name) }

#define RELAXED 0
#define RELEASE 1
#define DEPTH 3 /* a fourth store waits */

typedef Buffer {
  byte count;
  byte word[DEPTH];
  byte value[DEPTH];
  bit order[DEPTH]
}

Buffer buffers[CPUS];
byte memory[WORDS];
hidden byte slot;

#define drained(cpu) (buffers[cpu].count == 0)

inline store(to, new_value, memory_order) {
  d_step {
    buffers[me].count < DEPTH;
    buffers[me].word[buffers[me].count] = to;
    buffers[me].value[buffers[me].count] = new_value;
    buffers[me].order[buffers[me].count] = memory_order;
    buffers[me].count++
  }
}

inline load(into, from) {
  d_step {
    into = memory[from];
    for (slot : 0 .. buffers[me].count - 1) {
      if
      :: buffers[me].word[slot] == from -> into = buffers[me].value[slot]
      :: else
      fi
    }
    skip
  }
}

/* A read-modify-write is written as d_step { drained(me) -> ... memory[word] ... }. A loop around
 * qr_cas is one such step, since its failed turns change nothing. */

/* Whether the store at a buffer's nth place may overtake the mth. */
#define passes(cpu, n, m) (m >= n || (buffers[cpu].order[n] == RELAXED && \
                                      buffers[cpu].word[n] != buffers[cpu].word[m]))
#define may_commit(cpu, n) (n < buffers[cpu].count && passes(cpu, n, 0) && passes(cpu, n, 1))

inline commit(cpu, n) {
  memory[buffers[cpu].word[n]] = buffers[cpu].value[n];
  buffers[cpu].count--;
  for (slot : n .. buffers[cpu].count - 1) {
    buffers[cpu].word[slot] = buffers[cpu].word[slot + 1];
    buffers[cpu].value[slot] = buffers[cpu].value[slot + 1];
    buffers[cpu].order[slot] = buffers[cpu].order[slot + 1]
  }
  buffers[cpu].word[buffers[cpu].count] = 0;
  buffers[cpu].value[buffers[cpu].count] = 0;
  buffers[cpu].order[buffers[cpu].count] = 0
}

active [CPUS] proctype write_back() {
end:
  do
  :: d_step { may_commit(_pid, 0) -> commit(_pid, 0) }
  :: d_step { may_commit(_pid, 1) -> commit(_pid, 1) }
  :: d_step { may_commit(_pid, 2) -> commit(_pid, 2) }
  od
}

