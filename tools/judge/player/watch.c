/* Counts the judged code's work, and from it finds hangs, injects interrupts and ends the run. */
#include "player.h"

enum {
  LOOK_EVERY = 4096, /* work between looks for a hang */
  LEAST_PATIENCE = 1 << 16,
  STUCK_WORK = 1 << 22, /* what a timer tick spent inside one asm statement counts for */
  INIT_PATIENCE = 4,    /* times that for another call */
  USUAL_SCALE = 16,
  MAX_FRAME_SIZE = 1 << 20,
};

static struct cpu {
  _Alignas(64) struct call call;
  bool running; /* it is in a call */
  struct rng rng;
  uint64_t work, entered; /* all work so far, and what it was when this call began */
  uint64_t next_look, next_interrupt;
  uint64_t seen,
      seen_at;    /* `progress` at the last look, and the work when it first had that value */
  uint64_t stuck; /* 1 + the `progress` at which this CPU's patience ran out */
  uintptr_t asm_pc, stack[MAX_FRAMES];
} cpus[AM_MAX_CPUS];

static uint64_t progress, spent, longest; /* of the calls that ended: number, work, most work */

static uint64_t usual; /* about the median work of a call, times USUAL_SCALE */

static struct cpu *self(void) { return &cpus[cpu_current()]; }
struct call *watch_call(void) {
  return &self()->call;
}
struct rng *watch_rng(void) {
  return &self()->rng;
}
uint64_t watch_work(void) { return self()->running ? self()->work : 0; }

uint32_t watch_usual_work(void) { return 1 + PEEK(usual) / USUAL_SCALE; }

static __attribute__((noinline)) void walk_stack(struct cpu *cpu, const uintptr_t *frame) {
  int depth = 0;
  if (cpu->asm_pc) POKE(cpu->stack[depth++], cpu->asm_pc + 1);
  while (depth < MAX_FRAMES - 1) {
#ifdef __riscv
    const uintptr_t *record = frame - 2;
#else
    const uintptr_t *record = frame;
#endif
    POKE(cpu->stack[depth++], record[1]);
    if (record[0] <= (uintptr_t)frame || record[0] - (uintptr_t)frame > MAX_FRAME_SIZE) break;
    frame = (const uintptr_t *)record[0];
  }
  POKE(cpu->stack[depth], 0);
}

/* Not part of walk_stack: on RISC-V, a function that calls none saves no return address. */
static __attribute__((noinline)) void save_stack(struct cpu *cpu) {
  walk_stack(cpu, __builtin_frame_address(0));
}

static void tell_stack(const char *label, const struct cpu *cpu) {
  printf("@@ %s %d", label, (int)(cpu - cpus));
  for (const uintptr_t *pc = cpu->stack; PEEK(*pc); pc++) printf(" %zu", (size_t)PEEK(*pc));
  printf("\n");
}

void watch_tell_stack(const char *label) {
  save_stack(self());
  tell_stack(label, self());
}

/* It leaves the CPU's own record alone, which may hold the place where it spins. */
void watch_copy_stack(uintptr_t stack[MAX_FRAMES]) {
  static struct cpu scratch;
  save_stack(&scratch);
  memcpy(stack, scratch.stack, sizeof scratch.stack);
}

void report_begin(void) {
  static int reporter;
  int first = 0;
  __atomic_compare_exchange_n(&reporter, &first, cpu_current() + 1, false, __ATOMIC_RELAXED,
                              __ATOMIC_RELAXED);
  while (first != 0 && first != cpu_current() + 1) am_relax();
}

_Noreturn void __real_halt(int code);

/* The other CPUs' calls are read while they run: a glimpse, for the report alone. */
__attribute__((no_sanitize("thread"))) void report_end(const char *how) {
  for (const struct cpu *cpu = cpus; cpu < cpus + cpu_count(); cpu++) {
    printf("@@ reached %d %d\n", (int)(cpu - cpus), cpu->call.step);
    if (cpu == self() || cpu->running)
      printf("@@ call %d %d %zu %d %d\n", (int)(cpu - cpus), cpu->call.step, (size_t)cpu->call.nth,
             cpu->call.freeing, cpu->call.interrupted);
  }
  if (strcmp(how, "done") != 0) calls_tell_addresses();
  if (script.locks) locks_tell_suspects();
  library_tell_output();
  printf("@@ end %s %d %zu %zu\n", how, cpu_current(), (size_t)PEEK(spent), (size_t)PEEK(longest));
  __real_halt(0);
}

/* The judged code's halt, and the machine's after an exception or a panic. */
_Noreturn void __wrap_halt(int code) {
  (void)code;
  report_begin();
  printf("\n");
  watch_tell_stack("stack");
  report_end("halt");
}

static _Noreturn void report_hang(void) {
  report_begin();
  for (const struct cpu *cpu = cpus; cpu < cpus + cpu_count(); cpu++)
    if (PEEK(cpu->running)) tell_stack("stack", cpu);
  report_end("hang");
}

/* An honest init may visit every byte of the heap. */
static uint64_t patience(const struct cpu *cpu) {
  return LEAST_PATIENCE + script.patience * (cpu->call.step < 0 ? INIT_PATIENCE : 1);
}

/* It is a hang once every CPU that is in a call has run out of patience, and no call has ended
 * meanwhile. So waiting for a holder whom the host has descheduled is never one. */
static void look_for_hang(struct cpu *cpu) {
  uint64_t now = PEEK(progress);
  if (cpu->seen != now) cpu->seen_at = cpu->work;
  cpu->seen = now;
  cpu->next_look = cpu->work + LOOK_EVERY;
  unsigned running = 0, stuck = 0;
  for (int i = 0; i < cpu_count(); i++) {
    if (!PEEK(cpus[i].running)) continue;
    running++;
    stuck += PEEK(cpus[i].stuck) == now + 1;
  }
  if (cpu->work - cpu->seen_at < patience(cpu)) return;
  if (stuck == running && PEEK(cpu->stuck) == now + 1) report_hang();
  save_stack(cpu);
  POKE(cpu->stuck, now + 1);
}

static void interrupt(struct cpu *cpu) {
  if (ienabled() && !cpu->call.interrupted) {
    cpu->call.interrupted = true;
    calls_interrupt();
    cpu->call.interrupted = false;
    iset(true);
  }
  cpu->next_interrupt = cpu->work + 1 + rng_below(&cpu->rng, 64) + (cpu->work - cpu->entered) / 2;
}

void judge_work(unsigned amount) {
  struct cpu *cpu = self();
  if (!cpu->running) return;
  cpu->work += amount;
  if (cpu->work >= cpu->next_look) look_for_hang(cpu);
  if (cpu->work >= cpu->next_interrupt) interrupt(cpu);
  if (script.together && cpu->call.step >= 0) stage_work(amount, cpu->work - cpu->entered);
}

void judge_stuck_at(uintptr_t pc) {
  self()->asm_pc = pc;
  judge_work(STUCK_WORK);
  self()->asm_pc = 0;
}

void __sanitizer_cov_trace_pc(void) { judge_work(1); }

/* A handler's calls count as part of the call that they interrupt. */
void watch_enter(void) {
  struct cpu *cpu = self();
  if (cpu->call.interrupted) return;
  cpu->call.nth++;
  cpu->entered = cpu->seen_at = cpu->work;
  cpu->next_look = cpu->work + LOOK_EVERY;
  POKE(cpu->running, true);
}

void watch_leave(void) {
  struct cpu *cpu = self();
  if (cpu->call.interrupted) return;
  POKE(cpu->running, false);
  locks_end_call();
  uint64_t work = cpu->work - cpu->entered;
  if (work > PEEK(longest)) POKE(longest, work);
  uint64_t old = PEEK(usual);
  POKE(usual, work * USUAL_SCALE > old ? old + old / 16 + 64 : old - old / 16);
  __atomic_fetch_add(&progress, 1, __ATOMIC_RELAXED);
  if (cpu->call.step < 0) script.budget += work;
  if (__atomic_add_fetch(&spent, work, __ATOMIC_RELAXED) < script.budget) return;
  report_begin();
  report_end("tired");
}

void watch_begin(void) {
  for (int i = 0; i < cpu_count(); i++) {
    cpus[i].rng = rng_seed(script.seed, i + 1);
    cpus[i].next_interrupt = script.interrupts ? 0 : UINT64_MAX;
    cpus[i].call.step = -1;
  }
}
