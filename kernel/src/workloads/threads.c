/* Kernel threads that the timer preempts, and that move between CPUs while they hold blocks. */
#include <workload.h>

#if AM_HAS_THREADS

enum { THREADS_PER_CPU = 3, STACK = 16 << 10, STEPS = 30000, PREEMPTIONS = 3, MOVES = 2 };

static struct thread {
  struct actor actor;
  int claimed; /* by the CPU that runs it; guards context */
  Context *context;
  bool done;
  unsigned preemptions, moves;
  _Alignas(16) char stack[STACK];
} all[THREADS_PER_CPU * AM_MAX_CPUS];

static struct scheduler {
  struct thread *running; /* NULL for the CPU's own code */
  Context *own;
  struct rng rng;
} schedulers[AM_MAX_CPUS];

static int thread_count(void) { return THREADS_PER_CPU * cpu_count(); }

static bool is_done(struct thread *thread) {
  return __atomic_load_n(&thread->done, __ATOMIC_ACQUIRE);
}

static struct thread *claim_any(struct scheduler *scheduler) {
  unsigned first = rng_below(&scheduler->rng, thread_count());
  for (int i = 0; i < thread_count(); i++) {
    struct thread *thread = &all[(first + i) % thread_count()];
    if (!is_done(thread) && !atomic_xchg(&thread->claimed, 1)) return thread;
  }
  return NULL;
}

/* Handlers run on the CPU's own stack, so the old thread may go to another CPU at once. */
static Context *schedule(Event event, Context *context) {
  int cpu = cpu_current();
  struct scheduler *scheduler = &schedulers[cpu];
  struct thread *old = scheduler->running, *next = claim_any(scheduler);
  *(old ? &old->context : &scheduler->own) = context;
  if (old && event.event == EVENT_IRQ_TIMER) bump(old->preemptions, 1);
  if (old) atomic_xchg(&old->claimed, 0);
  scheduler->running = next;
  if (!next) return scheduler->own;
  if (next->actor.cpu != cpu && peek(next->preemptions)) bump(next->moves, 1);
  poke(next->actor.cpu, cpu);
  return next->context;
}

static bool has_travelled(struct thread *thread) {
  return peek(thread->preemptions) >= PREEMPTIONS &&
         (cpu_count() == 1 || peek(thread->moves) >= MOVES);
}

static void thread_main(void *argument) {
  struct thread *thread = argument;
  struct block kept = take(&thread->actor, PAGE);
  unsigned steps = effort * STEPS / thread_count();
  for (unsigned step = 0; step < steps || !has_travelled(thread); step++) {
    churn_step(&thread->actor);
    if (step % 1024 == 0) fail_if_overdue("a thread to be preempted and moved");
  }
  drop(&thread->actor, kept);
  settle(&thread->actor);
  __atomic_store_n(&thread->done, true, __ATOMIC_RELEASE);
  for (;;) yield();
}

static void create(struct thread *thread, uint64_t seed) {
  thread->actor.rng = rng_seed(seed, 0);
  thread->claimed = 0;
  thread->done = false;
  thread->preemptions = thread->moves = 0;
  thread->context = kcontext((Area){thread->stack, thread->stack + STACK}, thread_main, thread);
}

void threads(struct actor *self) {
  for (int i = self->cpu; i < thread_count(); i += cpu_count())
    create(&all[i], rng_next(&self->rng));
  schedulers[self->cpu] = (struct scheduler){.rng = rng_seed(rng_next(&self->rng), 0)};
  barrier();
  on_interrupt(self->cpu, schedule);
  for (int i = 0; i < thread_count(); i++)
    while (!is_done(&all[i])) am_sleep();
  on_interrupt(self->cpu, NULL);
  clear_table(self);
  unsigned preemptions = 0, moves = 0;
  for (int i = 0; i < thread_count(); i++) {
    preemptions += all[i].preemptions;
    moves += all[i].moves;
  }
  pass(self, "%d threads, preempted %u times, moved %u", thread_count(), preemptions, moves);
}

#endif
