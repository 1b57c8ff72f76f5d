/* The threads' two object caches, and their scheduler. */
#include <thread.h>

enum { THREADS_PER_CPU = 3, STEPS_PER_TURN = 8, LEAST_SWITCHES = 3, LEAST_MOVES = 2 };
enum { REGISTERS_SIZE = 512 };

struct thread {
  /* The constructor's two: they must survive every free. */
  struct thread *itself;
  struct block registers; /* none if memory was short */

  struct actor actor;
  struct block own, stack, kept;
  Context *context;
  struct seat *seat;
  unsigned age;
  bool done;
  struct thread *heir;
};

/* The place of a thread, and then of each heir. */
static struct seat {
  _Alignas(64) int claimed; /* by the CPU that runs it */
  struct thread *thread;    /* NULL once the last has exited */
  unsigned steps_left;
  struct thread_counts counts;
} seats[THREADS_PER_CPU * AM_MAX_CPUS];

static struct scheduler {
  struct actor actor;
  struct seat *running; /* NULL for the CPU's own code */
  Context *own;
} schedulers[AM_MAX_CPUS];

static const struct program *program;
static quarry_cache_t *thread_cache, *stack_cache;
static unsigned constructed; /* and not yet destructed */

static int seat_count(void) { return THREADS_PER_CPU * cpu_count(); }

static void find_room(struct actor *self, const char *purpose) {
  if (!program->make_room) fail("no memory for %s, though the heap has room", purpose);
  program->make_room(self);
}

static void construct(void *context, void *object) {
  (void)context;
  struct thread *thread = object;
  struct actor self = hook_actor();
  thread->itself = thread;
  thread->registers = try_take(&self, REGISTERS_SIZE);
  bump(constructed, 1);
  settle(&self);
}

static void expect_constructed(const struct thread *thread) {
  if (thread->itself != thread) fail("the thread at %p is not as it was constructed", thread);
}

/* When memory is short, any allocation may call it. */
static void destruct(void *context, void *object) {
  (void)context;
  struct thread *thread = object;
  struct actor self = hook_actor();
  expect_constructed(thread);
  thread->itself = NULL;
  drop(&self, thread->registers);
  bump(constructed, -1);
  settle(&self);
}

static const struct quarry_cache_config thread_config = {.name = "thread",
                                                         .size = sizeof(struct thread),
                                                         .align = _Alignof(struct thread),
                                                         .construct = construct,
                                                         .destruct = destruct};
static const struct quarry_cache_config stack_config = {
    .name = "stack", .size = STACK, .align = 16};

static quarry_cache_t *create_cache(struct actor *self, const struct quarry_cache_config *config) {
  quarry_cache_t *cache;
  while (quarry_cache_create(pmm_heap, &cache, config) != QUARRY_OK) find_room(self, "a cache");
  return cache;
}

static void destroy_cache(quarry_cache_t *cache) {
  enum quarry_status status = quarry_cache_destroy(cache);
  if (status != QUARRY_OK)
    fail("every thread has exited, but quarry_cache_destroy says %s", quarry_status_name(status));
}

#if AM_HAS_THREADS
static void thread_main(void *argument);
#endif

static struct thread *start(struct actor *parent, struct seat *seat) {
  struct block own, stack, kept;
  while (!(own = try_take_object(parent, thread_cache, &thread_config)).base)
    find_room(parent, "a thread");
  while (!(stack = try_take_object(parent, stack_cache, &stack_config)).base)
    find_room(parent, "a stack");
  while (!(kept = try_take(parent, PAGE)).base) find_room(parent, "a page");
  struct thread *thread = own.base;
  expect_constructed(thread);
  struct block registers = thread->registers;
  *thread = (struct thread){.itself = thread,
                            .registers = registers,
                            .own = own,
                            .stack = stack,
                            .kept = kept,
                            .seat = seat};
  thread->actor =
      (struct actor){.cpu = peek(parent->cpu), .rng = rng_seed(rng_next(&parent->rng), 0)};
#if AM_HAS_THREADS
  thread->context = kcontext(RANGE(stack.base, (char *)stack.base + STACK), thread_main, thread);
#endif
  bump(seat->counts.started, 1);
  return thread;
}

static bool has_travelled(struct seat *seat) {
  return peek(seat->counts.switches) >= LEAST_SWITCHES &&
         (cpu_count() == 1 || peek(seat->counts.moves) >= LEAST_MOVES);
}

/* False once the thread has nothing left to do. When its seat's steps are done it gets no heir, but
 * stays until the seat has travelled: short-lived threads could all fit between two ticks. */
static bool advance(struct thread *thread) {
  struct seat *seat = thread->seat;
  program->step(&thread->actor);
  if (!seat->steps_left) {
    if (has_travelled(seat)) return false;
    fail_if_overdue("a thread to be switched out and moved");
    return true;
  }
  seat->steps_left--;
  if (++thread->age == program->lifetime) thread->heir = start(&thread->actor, seat);
  return !thread->heir;
}

/* The caller is off the thread's stack. */
static void reap(struct actor *self, struct thread *thread) {
  struct seat *seat = thread->seat;
  struct thread *heir = thread->heir;
  settle(&thread->actor);
  drop(self, thread->kept);
  drop_object(self, stack_cache, thread->stack);
  drop_object(self, thread_cache, thread->own);
  __atomic_store_n(&seat->thread, heir, __ATOMIC_RELEASE);
}

static struct seat *claim_any(struct actor *self) {
  unsigned first = rng_below(&self->rng, seat_count());
  for (int i = 0; i < seat_count(); i++) {
    struct seat *seat = &seats[(first + i) % seat_count()];
    if (!peek(seat->thread) || atomic_xchg(&seat->claimed, 1)) continue;
    if (seat->thread) {
      struct actor *actor = &seat->thread->actor;
      if (actor->cpu != self->cpu && peek(seat->counts.switches)) bump(seat->counts.moves, 1);
      poke(actor->cpu, self->cpu);
      return seat;
    }
    atomic_xchg(&seat->claimed, 0);
  }
  return NULL;
}

static void let_go(struct actor *self, struct seat *seat) {
  if (__atomic_load_n(&seat->thread->done, __ATOMIC_ACQUIRE))
    reap(self, seat->thread);
  else
    bump(seat->counts.switches, 1);
  atomic_xchg(&seat->claimed, 0);
}

static bool have_all_exited(void) {
  for (int i = 0; i < seat_count(); i++)
    if (__atomic_load_n(&seats[i].thread, __ATOMIC_ACQUIRE)) return false;
  return true;
}

#if AM_HAS_THREADS

static void thread_main(void *argument) {
  struct thread *thread = argument;
  while (advance(thread)) continue;
  __atomic_store_n(&thread->done, true, __ATOMIC_RELEASE);
  for (;;) yield();
}

/* Handlers run on the CPU's own stack, so the old thread may go to another CPU at once. */
static Context *on_event(Event event, Context *context) {
  (void)event;
  struct scheduler *scheduler = &schedulers[cpu_current()];
  struct seat *old = scheduler->running, *next = claim_any(&scheduler->actor);
  *(old ? &old->thread->context : &scheduler->own) = context;
  if (old) let_go(&scheduler->actor, old);
  scheduler->running = next;
  return next ? next->thread->context : scheduler->own;
}

static void schedule(struct actor *self) {
  on_interrupt(self->cpu, on_event);
  while (!have_all_exited()) am_sleep();
  on_interrupt(self->cpu, NULL);
}

#else

static void schedule(struct actor *self) {
  for (; !have_all_exited(); am_relax()) {
    struct seat *seat = claim_any(self);
    if (!seat) continue;
    for (int i = 0; i < STEPS_PER_TURN && !seat->thread->done; i++)
      seat->thread->done = !advance(seat->thread);
    let_go(self, seat);
  }
}

#endif

struct thread_counts run_threads(struct actor *self, const struct program *wanted) {
  if (self->cpu == 0) {
    program = wanted;
    thread_cache = create_cache(self, &thread_config);
    stack_cache = create_cache(self, &stack_config);
  }
  barrier();
  for (int i = self->cpu; i < seat_count(); i += cpu_count()) {
    seats[i] = (struct seat){.steps_left = program->steps / seat_count()};
    seats[i].thread = start(self, &seats[i]);
  }
  struct actor *scheduler = &schedulers[self->cpu].actor;
  *scheduler = (struct actor){.cpu = self->cpu, .in_handler = true};
  scheduler->rng = rng_seed(rng_next(&self->rng), 0);
  barrier();
  schedule(scheduler);
  settle(scheduler);
  barrier();
  if (self->cpu == 0) {
    destroy_cache(thread_cache);
    destroy_cache(stack_cache);
    if (constructed) fail("the threads' cache is gone, but %u were never destructed", constructed);
  }
  struct thread_counts all = {0};
  for (int i = 0; i < seat_count(); i++) {
    all.started += seats[i].counts.started;
    all.switches += seats[i].counts.switches;
    all.moves += seats[i].counts.moves;
  }
  if (wanted->lifetime && all.started > seat_count() + wanted->steps / wanted->lifetime)
    fail("%u threads were started, which is more than their steps need", all.started);
  barrier();
  return all;
}
