/* Part of trace_reader.c: what the readers of traces and of logs share. A file names a block by an
 * ID or an address, and the builder numbers the blocks in the order of their allocation. */
#ifndef HARNESS_TRACE_BUILDER_H
#define HARNESS_TRACE_BUILDER_H

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "random.h"
#include "trace_reader.h"

/* The latest block to bear a name. A slot of the table is empty while `allocated` is 0. */
struct block {
  uint64_t name, size;
  size_t allocated, freed; /* lines */
  uint32_t id;
};

struct builder {
  struct trace *trace;
  struct trace_error *error;
  size_t line; /* that is being read */
  size_t event_capacity;
  struct block *table; /* open addressing, at most half full */
  size_t table_size, names;
};

/* One line's event. */
struct call {
  bool is_free;
  uint64_t cpu, name, size;
};

__attribute__((format(printf, 2, 3))) static bool fail(struct builder *b, const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files */
  vsnprintf(b->error->cause, sizeof b->error->cause, format, arguments);
  va_end(arguments);
  b->error->line = b->line;
  return false;
}

static bool out_of_memory(struct builder *b) { return fail(b, "the trace does not fit in memory"); }

static struct block *find(struct block *table, size_t size, uint64_t name) {
  size_t slot = rng_hash(name) & (size - 1);
  while (table[slot].allocated && table[slot].name != name) slot = (slot + 1) & (size - 1);
  return &table[slot];
}

static bool grow_table(struct builder *b) {
  size_t size = b->table_size ? 2 * b->table_size : 64;
  struct block *table = calloc(size, sizeof *table);
  if (!table) return false;
  for (size_t i = 0; i < b->table_size; i++)
    if (b->table[i].allocated) *find(table, size, b->table[i].name) = b->table[i];
  free(b->table);
  b->table = table;
  b->table_size = size;
  return true;
}

static bool grow_events(struct builder *b) {
  size_t capacity = 2 * b->event_capacity + 64;
  struct trace_event *events = realloc(b->trace->events, capacity * sizeof *events);
  if (!events) return false;
  b->trace->events = events;
  size_t *lines = realloc(b->trace->lines, capacity * sizeof *lines);
  if (!lines) return false;
  b->trace->lines = lines;
  b->event_capacity = capacity;
  return true;
}

/* Makes room for one more event, and finds the slot for its name. NULL if there is no room. */
static struct block *slot_for(struct builder *b, uint64_t name) {
  if (b->trace->blocks == UINT32_MAX) return NULL;
  if (b->names >= b->table_size / 2 && !grow_table(b)) return NULL;
  if (b->trace->count == b->event_capacity && !grow_events(b)) return NULL;
  return find(b->table, b->table_size, name);
}

/* The caller has checked that the call suits the state of its slot. */
static void add_event(struct builder *b, const struct call *call, struct block *block) {
  struct trace *trace = b->trace;
  if (!block->allocated) b->names++;
  if (call->is_free)
    block->freed = b->line;
  else
    *block = (struct block){call->name, call->size, b->line, 0, trace->blocks++};
  trace->events[trace->count] =
      (struct trace_event){block->size, block->id, call->cpu, call->is_free};
  trace->lines[trace->count++] = b->line;
  if (call->cpu >= trace->cpus) trace->cpus = call->cpu + 1;
}

static bool decimal(struct builder *b, const char *what, const char *text, uint64_t most,
                    uint64_t *value) {
  if (text[strspn(text, "0123456789")])
    return fail(b, "%s must be written in decimal digits alone, not '%.40s'", what, text);
  errno = 0;
  *value = strtoull(text, NULL, 10);
  if (errno || *value > most) return fail(b, "%s %.40s is above %" PRIu64, what, text, most);
  return true;
}

static bool wrong_field_count(struct builder *b, const char *form, size_t count) {
  return fail(b, "expected '%s', but the line has %zu field%s", form, count, count == 1 ? "" : "s");
}

#endif
