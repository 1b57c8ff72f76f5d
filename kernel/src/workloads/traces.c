/* Replays recorded traces: each event on its CPU modulo the number there are, in that CPU's order,
 * a free waiting for its allocation. No request may fail. */
#include <workload.h>

#include "trace_pack.h"

/* How many bytes a CPU may allocate before it lets the others catch up. Without a limit, one that
 * only allocates would run to the end, and hold far more memory than the recorded system did. */
enum { LEAD = 512 << 10 };

extern const struct packed_trace packed_traces[];

static struct block *all_blocks; /* of one trace after another, by ID */
static size_t block_count;

static struct {
  _Alignas(64) size_t event; /* this CPU has done all of its own before it */
} progress[AM_MAX_CPUS];

void traces_init(void) {
  for (const struct packed_trace *t = packed_traces; t->count; t = packed_trace_next(t))
    block_count += t->blocks;
  all_blocks = reserve(block_count * sizeof *all_blocks);
}

static void await_events_before(size_t at) {
  for (int cpu = 0; cpu < cpu_count(); cpu++)
    while (peek(progress[cpu].event) < at) am_relax();
}

static void replay_alloc(struct actor *self, struct block *place, size_t size, size_t at) {
  struct block block = try_take(self, size);
  if (!block.base) { /* the frees that make room may be among the events not yet done */
    await_events_before(at);
    block = try_take(self, size);
  }
  if (!block.base)
    fail("event %zu asks for %zu bytes, and the heap has no such room (%llu bytes are live): "
         "raise mem=",
         at + 1, size, (unsigned long long)quarry_stat(pmm_heap, QUARRY_BYTES_LIVE));
  place->size = block.size;
  place->cpu = block.cpu;
  __atomic_store_n(&place->base, block.base, __ATOMIC_RELEASE);
}

static void replay_free(struct actor *self, struct block *place) {
  while (!__atomic_load_n(&place->base, __ATOMIC_ACQUIRE)) am_relax();
  drop(self, *place);
  place->base = NULL;
}

static void replay(struct actor *self, const struct packed_trace *trace, struct block *blocks) {
  int cpus = cpu_count();
  for (size_t at = 0, lead = 0; at < trace->count; at++) {
    const struct trace_event *event = &trace->events[at];
    if (event->cpu % cpus != self->cpu) continue;
    poke(progress[self->cpu].event, at);
    if (!event->is_free && (event->size > LEAD || (lead += event->size) > LEAD)) {
      await_events_before(at);
      lead = 0;
    }
    if (event->is_free)
      replay_free(self, &blocks[event->id]);
    else
      replay_alloc(self, &blocks[event->id], event->size, at);
  }
  poke(progress[self->cpu].event, trace->count);
}

/* Blocks that a trace never frees stay until the report has shown them. */
void traces(struct actor *self) {
  struct block *blocks = all_blocks;
  for (const struct packed_trace *t = packed_traces; t->count; t = packed_trace_next(t)) {
    poke(progress[self->cpu].event, 0);
    begin(self, t->name);
    replay(self, t, blocks);
    pass(self, "a trace of %u CPU%s", (unsigned)t->cpus, t->cpus > 1 ? "s" : "");
    blocks += t->blocks;
  }
  if (self->cpu == 0 && !quiet) {
    printf("\n");
    pmm_report();
    printf("\n");
  }
  begin(self, "traces");
  for (size_t i = self->cpu; i < block_count; i += cpu_count())
    if (all_blocks[i].base) replay_free(self, &all_blocks[i]);
  audit(self);
}
