/* Finds suspects for a lock that a call kept: words that the failing call touched, and that a call
 * which has returned was the last to change atomically. locks.py tries each, by having its change
 * undone. It asks for this only where one CPU runs at a time.
 *
 * What an asm statement does to a word is not seen. */
#include "player.h"

/* A ticket lock has two words, and its waiter touches the one that shows the holder first. */
enum { SLOTS = 1 << 14, SUSPECTS = 2 };

struct change {
  void *word;
  size_t size;
  uint64_t old;
  uint64_t number; /* from 1, in the order in which the changes were made */
  bool adds;       /* it is arithmetic, and no exchange */
  int cpu;
  uint64_t calls_before; /* on that CPU */
  struct call call;
  uintptr_t stack[MAX_FRAMES];
};

static struct change *latest; /* for each word, unless another has taken its slot since */
static uint64_t changes;

static struct cpu {
  uint64_t calls_ended;
  unsigned suspect_count;
  struct change suspects[SUSPECTS]; /* of the call under way, newest first */
  struct change to_undo;
} cpus[AM_MAX_CPUS];

static struct change *slot_of(const void *word) {
  return &latest[rng_hash((uintptr_t)word) % SLOTS];
}

void locks_begin(void) {
  if (script.locks) latest = stage_zeroes(SLOTS * sizeof *latest);
}

void locks_note_touch(const void *word) {
  const struct change *change = slot_of(word);
  if (change->word != word || change->calls_before == cpus[change->cpu].calls_ended) return;
  struct cpu *cpu = &cpus[cpu_current()];
  for (unsigned i = 0; i < cpu->suspect_count; i++)
    if (cpu->suspects[i].number == change->number) return;
  if (cpu->suspect_count < SUSPECTS) cpu->suspect_count++;
  for (unsigned i = cpu->suspect_count - 1; i > 0; i--) cpu->suspects[i] = cpu->suspects[i - 1];
  cpu->suspects[0] = *change;
}

void locks_note_update(void *word, const void *old, size_t size, bool adds) {
  locks_note_touch(word);
  if (size > sizeof(uint64_t) || memcmp(word, old, size) == 0) return;
  struct cpu *cpu = &cpus[cpu_current()];
  struct change *change = slot_of(word);
  *change = (struct change){.word = word,
                            .size = size,
                            .number = ++changes,
                            .adds = adds,
                            .cpu = cpu_current(),
                            .calls_before = cpu->calls_ended,
                            .call = *watch_call()};
  memcpy(&change->old, old, size);
  watch_copy_stack(change->stack);
  if (change->number == script.undo) cpu->to_undo = *change;
}

void locks_end_call(void) {
  if (!script.locks) return;
  struct cpu *cpu = &cpus[cpu_current()];
  cpu->calls_ended++;
  cpu->suspect_count = 0;
  if (cpu->to_undo.word) memcpy(cpu->to_undo.word, &cpu->to_undo.old, cpu->to_undo.size);
  cpu->to_undo.word = NULL;
}

static void tell(const struct change *change) {
  printf("@@ suspect %zu %zu %zu %d %d %d %zu %d", (size_t)change->number, (size_t)change->word,
         (size_t)change->old, change->adds, change->cpu, change->call.step,
         (size_t)change->call.nth, change->call.freeing);
  for (const uintptr_t *pc = change->stack; *pc; pc++) printf(" %zu", (size_t)*pc);
  printf("\n");
}

void locks_tell_suspects(void) {
  for (const struct cpu *cpu = cpus; cpu < cpus + cpu_count(); cpu++)
    for (unsigned i = 0; i < cpu->suspect_count; i++) tell(&cpu->suspects[i]);
}
