/* Three ways to replay a trace. A slice is the whole trace, and then the frees of what it leaves.
 *   replay    every event on one CPU
 *   crossed   on two CPUs at their own pace; a block changes CPU if it did in the recording
 *   ordered   one event at a time, on its recorded CPU; each four CPUs have a copy of their own */
#include "cpus.h"
#include "trace.h"
#include "workload.h"

enum { GROUP = 4 };

static struct trace_event *events;
static size_t event_count, block_count;
static uint16_t *birthplace; /* of each block */

static void load(void) {
  size_t size;
  const struct trace_event *recorded = map_file(job.trace_file, &size);
  size_t count = size / sizeof *recorded;
  events = map_scratch(2 * size);
  birthplace = map_scratch(count * sizeof *birthplace);
  bool *freed = map_scratch(count);
  for (const struct trace_event *event = recorded; event < recorded + count; event++) {
    events[event_count++] = *event;
    freed[event->id] = event->is_free;
    if (!event->is_free) birthplace[block_count++] = event->cpu;
  }
  for (const struct trace_event *event = recorded; event < recorded + count; event++)
    if (!freed[event->id])
      events[event_count++] = (struct trace_event){event->size, event->id, event->cpu, true};
}

/* A CPU's part of a trace, in which size 0 is a free. Slots are reused, so that the table of live
 * blocks takes no more cache than it must. A block that changes CPU goes through a mailbox. */
static struct script {
  _Alignas(128) struct step *steps;
  size_t count, allocs;
  void **blocks;
  uint32_t *spare_slots, spares, slots;
} scripts[2];
static void **mailboxes;
#define MAILBOX 0x80000000u

static void open_script(struct script *script) {
  script->steps = map_scratch(event_count * sizeof *script->steps);
  script->blocks = map_scratch(block_count * sizeof *script->blocks);
  script->spare_slots = map_scratch(block_count * sizeof *script->spare_slots);
}

static void append(struct script *script, const struct trace_event *event, uint32_t *slot) {
  if (!(*slot & MAILBOX) && event->is_free) script->spare_slots[script->spares++] = *slot;
  if (!(*slot & MAILBOX) && !event->is_free)
    *slot = script->spares ? script->spare_slots[--script->spares] : script->slots++;
  script->steps[script->count++] = (struct step){*slot, event->is_free ? 0 : event->size};
  script->allocs += !event->is_free;
}

static void write_scripts(unsigned cpus) {
  if (job.cpus != cpus) die("this workload runs on %u CPUs", cpus);
  load();
  uint32_t *slots = map_scratch(block_count * sizeof *slots), crossings = 0;
  for (const struct trace_event *event = events; event < events + event_count; event++)
    if (cpus > 1 && event->cpu != birthplace[event->id]) slots[event->id] = MAILBOX | crossings++;
  mailboxes = map_scratch((crossings + 1) * sizeof *mailboxes);
  for (unsigned cpu = 0; cpu < cpus; cpu++) open_script(&scripts[cpu]);
  for (const struct trace_event *event = events; event < events + event_count; event++) {
    unsigned home = birthplace[event->id];
    append(&scripts[(home + (event->cpu != home)) % cpus], event, &slots[event->id]);
  }
}

static void plan_replay(void) { write_scripts(1); }
static void plan_crossed(void) { write_scripts(2); }

static inline void play(struct allocator a, void **blocks, struct step step) {
  if (step.size)
    blocks[step.slot] = take(a, step.size);
  else
    a.free(blocks[step.slot]);
}

static size_t replay(struct allocator a) {
  struct script script = scripts[0];
  for (size_t i = 0; i < script.count; i++) play(a, script.blocks, script.steps[i]);
  return script.allocs;
}

static void *collect(void **mailbox) {
  void *block;
  while (!(block = __atomic_load_n(mailbox, __ATOMIC_ACQUIRE))) cpus_relax();
  __atomic_store_n(mailbox, NULL, __ATOMIC_RELAXED);
  return block;
}

static size_t crossed(struct allocator a) {
  struct script script = scripts[this_cpu];
  for (const struct step *step = script.steps; step < script.steps + script.count; step++) {
    if (!(step->slot & MAILBOX))
      play(a, script.blocks, *step);
    else if (step->size)
      __atomic_store_n(&mailboxes[step->slot - MAILBOX], take(a, step->size), __ATOMIC_RELEASE);
    else
      a.free(collect(&mailboxes[step->slot - MAILBOX]));
  }
  return script.allocs;
}

static struct group {
  _Alignas(128) size_t turn; /* the next event */
  void **blocks;
} groups[MOST_CPUS / GROUP];

static void plan_ordered(void) {
  if (job.cpus % GROUP) die("this workload runs on a multiple of %d CPUs", GROUP);
  load();
  for (unsigned group = 0; group < job.cpus / GROUP; group++)
    groups[group].blocks = map_scratch(block_count * sizeof(void *));
}

static size_t ordered(struct allocator a) {
  struct group *group = &groups[this_cpu / GROUP];
  size_t allocs = 0;
  for (size_t i = 0; i < event_count; i++) {
    const struct trace_event *event = &events[i];
    if (event->cpu % GROUP != this_cpu % GROUP) continue;
    while (__atomic_load_n(&group->turn, __ATOMIC_ACQUIRE) != i) cpus_relax();
    play(a, group->blocks, (struct step){event->id, event->is_free ? 0 : event->size});
    allocs += !event->is_free;
    __atomic_store_n(&group->turn, (i + 1) % event_count, __ATOMIC_RELEASE);
  }
  return allocs;
}

const struct workload trace_workloads[] = {
    {.name = "replay", .plan = plan_replay, .slice = replay},
    {.name = "crossed", .plan = plan_crossed, .slice = crossed, .is_joint = true},
    {.name = "ordered", .plan = plan_ordered, .slice = ordered, .is_joint = true},
    {0},
};
