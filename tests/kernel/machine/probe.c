#include "probe.h"

const char *argument;
static void (*cpu_body)(void), (*last_verdict)(void);

static void run_body(void) {
  static int finished;
  cpu_body();
  iset(false);
  if (__atomic_add_fetch(&finished, 1, __ATOMIC_ACQ_REL) < cpu_count())
    for (;;) am_relax();
  if (last_verdict) last_verdict();
  halt(0);
}

void on_every_cpu(void (*body)(void), void (*verdict)(void)) {
  cpu_body = body;
  last_verdict = verdict;
  mpe_init(run_body);
  panic("mpe_init returned");
}

enum { TURNS = 2000 };
static int turns;

static void take_turns(void) {
  static int lock;
  assert(!ienabled());
  printf("CPU %d of %d\n", cpu_current(), cpu_count());
  for (int i = 0; i < TURNS; i++) {
    while (atomic_xchg(&lock, 1)) am_relax();
    turns++;
    atomic_xchg(&lock, 0);
  }
}

static void count_turns(void) { assert(turns == TURNS * cpu_count()); }

static void probe_cpus(void) { on_every_cpu(take_turns, count_turns); }

/* A word of every page of a small range, one every 64 MiB of a large one, and the last. Each
 * holds its own address, which shows two addresses mapped to one page. */
static void mark_range(Area range, bool verify) {
  uintptr_t *first = range.start, *last = (uintptr_t *)range.end - 1;
  size_t step = (last - first < 1 << 20 ? 1 : 16381) * 4096 / sizeof *first;
  for (uintptr_t *word = first;; word = word + step < last ? word + step : last) {
    if (!verify) *word = (uintptr_t)word;
    assert(*word == (uintptr_t)word);
    if (word == last) break;
  }
}

static void visit_memory(bool verify) {
  const Area *ranges;
  for (int i = 0, count = am_memory_map(&ranges); i < count; i++) mark_range(ranges[i], verify);
}

static void verify_memory(void) { visit_memory(true); }

static void probe_memory(void) {
  const Area *ranges;
  for (int i = 0, count = am_memory_map(&ranges); i < count; i++) {
    printf("range %p %p\n", ranges[i].start, ranges[i].end);
    assert(!IN_RANGE(&ranges, ranges[i]) && !IN_RANGE(&argument, ranges[i]));
  }
  printf("heap %p %p\n", heap.start, heap.end);
  visit_memory(false);
  on_every_cpu(verify_memory, NULL);
}

static void probe_echo(void) { printf("<%s>\n", argument); }

static void halt_on_last_cpu(void) {
  if (cpu_current() == cpu_count() - 1) halt(atoi(argument));
}

static void probe_halt(void) { on_every_cpu(halt_on_last_cpu, NULL); }

static void probe_hang(void) {
  printf("hanging\n");
  for (;;) am_relax();
}

static void probe_clock(void) {
  uint64_t start = am_clock_ns(), before = start;
  while (before - start < 300000000) {
    uint64_t now = am_clock_ns();
    assert(now >= before);
    before = now;
    am_relax();
  }
}

static void probe_instructions(void) {
  uint64_t first = am_instructions(), second = am_instructions();
  __asm__ volatile(".rept 100; nop; .endr");
  uint64_t third = am_instructions();
  printf("%d\n", (int)((third - second) - (second - first)));
}

/* The empty statements keep each call from becoming a jump, so that each has a frame. */
#define FRAME __attribute__((noinline, no_sanitize("undefined"))) static void
#define STAY __asm__ volatile("" ::: "memory")

FRAME overflow(const volatile char *above) {
  volatile char local[64];
  local[0] = *above;
  if (local[0]) overflow(local);
  STAY;
}

FRAME guilty(void) {
  static volatile uintptr_t low_address = 0x18;
  if (!strcmp(argument, "store")) *(volatile int *)low_address = 1;
  if (!strcmp(argument, "wild")) *(volatile int *)(low_address << 56) = 1;
  if (!strcmp(argument, "trap")) __builtin_trap();
  if (!strcmp(argument, "overflow")) overflow("x");
  assert(strcmp(argument, "assert") != 0);
  STAY;
}

FRAME accomplice(void) {
  if (cpu_current() == cpu_count() - 1) guilty();
  STAY;
}

static void probe_fault(void) { on_every_cpu(accomplice, NULL); }

static void race(void) { turns++; }

static void probe_race(void) { on_every_cpu(race, NULL); }

static void probe_overrun(void) {
  char text[8];
  strcpy(text, argument);
  printf("%s\n", text);
}

static const struct {
  const char *name;
  void (*run)(void);
} probes[] = {
#define PROBE(name)                                                                                \
  { #name, probe_##name }
    PROBE(cpus),    PROBE(memory),        PROBE(echo),
    PROBE(halt),    PROBE(hang),          PROBE(clock),
    PROBE(fault),   PROBE(race),          PROBE(klib),
    PROBE(lines),   PROBE(overrun),       PROBE(timers),
    PROBE(litmus),  PROBE(instructions),  PROBE(fences),
#ifdef AM_HAS_THREADS
    PROBE(threads), PROBE(masked_target), PROBE(yield_in_handler),
#endif
};

int main(const char *args) {
  assert(cpu_current() == 0 && !ienabled());
  for (size_t i = 0; i < LENGTH(probes); i++) {
    size_t length = strlen(probes[i].name);
    if (strncmp(args, probes[i].name, length) != 0 || (args[length] && args[length] != ' '))
      continue;
    argument = args + length + (args[length] == ' ');
    probes[i].run();
    return 0;
  }
  printf("no probe is called '%s'\n", args);
  return 2;
}
