/* The player: a kernel that makes the calls of one script to the pmm under judgement, checks every
 * block, and tells the judge what happened in lines that start with "@@".
 *
 * The judged code calls judge_work as it runs. Hangs and slowness are measured in that work and not
 * in time, so a busy host changes no verdict. What CPUs share here is relaxed wherever it can be,
 * so as to hide no race from TSan. */
#ifndef JUDGE_PLAYER_H
#define JUDGE_PLAYER_H

#include <common.h>

#include "checker.h"
#include "random.h"

#define PEEK(variable) __atomic_load_n(&(variable), __ATOMIC_RELAXED)
#define POKE(variable, value) __atomic_store_n(&(variable), value, __ATOMIC_RELAXED)

enum { MIB = 1 << 20, MAX_STEPS = 1 << 15, MAX_FRAMES = 32 };

/* script.c. The ops from OP_MUST on never overlap another step. */

enum op { OP_ALLOC, OP_FREE, OP_MUST, OP_FILL, OP_BALLAST, OP_DRAIN, OP_BAD, OP_WILD, OP_TIME };
enum garbage { GARBAGE_NONE, GARBAGE_RANDOM, GARBAGE_ONES };

struct step {
  enum op op;
  int cpu;
  uint64_t a, b; /* script.py says what each op makes of them */
};

extern struct script {
  uint64_t offset, size, garbage; /* of the heap; see script.py */
  uint64_t seed;
  uint64_t patience; /* work, with no call ending, that is a hang */
  uint64_t budget;   /* work in ended calls after which the script is given up */
  uint64_t watch;    /* an address whose writers are to be told */
  uint64_t undo;     /* the number of a change for locks.c to undo */
  uint64_t lockstep, together, interrupts, list, locks, unaligned;
  unsigned count;
  struct step steps[MAX_STEPS];
} script;

void script_read(const char *text);
void script_list(void);

/* calls.c */

struct block {
  char *address;
  size_t size;
  enum { BLOCK_UNUSED, BLOCK_AWAITED, BLOCK_LIVE, BLOCK_DONE } state;
};

void calls_begin(void);
void calls_play(const struct step *step);
void calls_interrupt(void);
void calls_end(void);
void calls_tell_addresses(void);

/* watch.c */

/* What a CPU is doing; step -1 is pmm->init. Others read it only to report. */
struct call {
  int step;
  uint64_t nth; /* of the step's calls */
  bool freeing, interrupted;
};

struct call *watch_call(void);
struct rng *watch_rng(void);
void watch_begin(void);
void watch_enter(void);
void watch_leave(void);
void watch_tell_stack(const char *label);
void watch_copy_stack(uintptr_t stack[MAX_FRAMES]); /* it ends with 0 */
static inline void watch_write(const void *address, size_t size) {
  if (script.watch - (uintptr_t)address < size) watch_tell_stack("writer");
}
uint64_t watch_work(void);       /* of this CPU so far, or 0 between calls */
uint32_t watch_usual_work(void); /* of a call */
void judge_work(unsigned amount);
void judge_stuck_at(uintptr_t pc);
/* Only one CPU returns from the first; it prints its finding and calls the second. */
void report_begin(void);
_Noreturn void report_end(const char *how);

/* locks.c */

void locks_begin(void);
void locks_note_touch(const void *word);
static inline void locks_touch(const void *word) {
  if (script.locks) locks_note_touch(word);
}
void locks_note_update(void *word, const void *old, size_t size, bool adds);
/* Call it just after an atomic update. */
static inline void locks_update(void *word, const void *old, size_t size, bool adds) {
  if (script.locks) locks_note_update(word, old, size, adds);
}
void locks_end_call(void);
void locks_tell_suspects(void);

/* library.c */

void library_forget_output(void);
void library_tell_output(void);

/* hosted.c or bare.c */

void *stage_zeroes(size_t size);
void *stage_table(size_t size); /* its contents are unknown */
Area stage_heap(void);
void stage_begin(void); /* before pmm->init */
_Noreturn void stage_start(void (*entry)(void));
void stage_wait(void);
void stage_store(uintptr_t pc, const void *address); /* just before one that library.c makes */
void stage_work(unsigned amount, uint64_t stalled);
uint64_t stage_clock_ns(void);

/* lockstep.c */

_Noreturn void lockstep_start(void (*entry)(void));
void lockstep_wait(void);
void lockstep_store(uintptr_t pc, const void *address);
void lockstep_work(unsigned amount, uint64_t stalled);

/* For CPUs that really run at once: now and then one dawdles, which widens a race's window. A
 * waiter makes way for the lock's holder, but not for ever, or a hang would take long to show. */
static inline void jostle(unsigned amount, uint64_t stalled) {
  if (stalled > 1 << 20) return;
  unsigned pauses = rng_below(watch_rng(), 2048) == 0 ? 256 : stalled > 1024 && amount > 4;
  while (pauses--) am_relax();
}

/* No byte of garbage is zero. */
static inline void fill_garbage(uint64_t *words, size_t size) {
  uint64_t always = script.garbage == GARBAGE_ONES ? ~(uint64_t)0 : 0x0101010101010101u;
  for (size_t i = 0; i < size / sizeof *words; i++)
    words[i] = script.garbage == GARBAGE_NONE ? 0 : rng_hash(i) | always;
}

#endif
