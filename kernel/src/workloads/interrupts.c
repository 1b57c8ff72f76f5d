/* Timer handlers allocate and free, and trade blocks with the code that they interrupt. Every CPU
 * must run at least 20 handlers. */
#include <workload.h>

enum { TICKS = 20, STEPS_PER_TICK = 8, STEPS = 20000 };

static struct handler {
  struct actor actor;
  unsigned ticks;
} handlers[AM_MAX_CPUS];

static Context *on_tick(Event event, Context *context) {
  struct handler *handler = &handlers[cpu_current()];
  if (event.event != EVENT_IRQ_TIMER) return context;
  for (int step = 0; step < STEPS_PER_TICK; step++) {
    handler->actor.is_urgent = step % 2; /* a course kernel's handlers have only pmm->alloc */
    churn_step(&handler->actor);
  }
  bump(handler->ticks, 1);
  return context;
}

/* Some steps run with interrupts off, which the allocator must leave off. */
static void interrupted_step(struct actor *self, unsigned step) {
  if (step % 8 == 0) iset(false);
  churn_step(self);
  iset(true);
  if (step % 1024 == 0) fail_if_overdue("timer interrupts");
}

void interrupts(struct actor *self) {
  struct handler *handler = &handlers[self->cpu];
  *handler = (struct handler){.actor = {.cpu = self->cpu, .in_handler = true}};
  handler->actor.rng = rng_seed(rng_next(&self->rng), 0);
  on_interrupt(self->cpu, on_tick);
  unsigned steps = effort * STEPS / cpu_count();
  for (unsigned step = 0; step < steps || peek(handler->ticks) < TICKS; step++)
    interrupted_step(self, step);
  on_interrupt(self->cpu, NULL);
  settle(&handler->actor);
  clear_table(self);
  unsigned ticks = 0;
  for (int cpu = 0; cpu < cpu_count(); cpu++) ticks += peek(handlers[cpu].ticks);
  pass(self, "%u timer handlers allocated", ticks);
}
