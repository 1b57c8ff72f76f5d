/* The trace reader under libFuzzer: any bytes give a sound trace or a printable error, and gzip
 * makes no difference to which. They are also read as the calls of a kernel, whose log must give
 * exactly those calls back. */
#include "port.h"
#include "trace_reader.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#define ZLIB_CONST
#include <zlib.h>

struct outcome {
  bool parsed;
  struct trace trace;
  struct trace_error error;
};

static void check_trace(const struct trace *trace) {
  require(trace->count > 0 && trace->blocks <= trace->count);
  uint64_t *live = calloc(trace->count, sizeof *live); /* sizes, by ID */
  uint32_t blocks = 0;
  unsigned cpus = 0;
  require(live);
  for (const struct trace_event *e = trace->events; e < trace->events + trace->count; e++) {
    require(e->size > 0);
    require(e->is_free ? e->id < blocks && live[e->id] == e->size : e->id == blocks++);
    live[e->id] = e->is_free ? 0 : e->size;
    if (e->cpu >= cpus) cpus = e->cpu + 1;
  }
  require(blocks == trace->blocks && cpus == trace->cpus);
  free(live);
}

static void check_error(const struct outcome *outcome) {
  require(!outcome->trace.events && outcome->trace.count == 0 && outcome->error.cause[0]);
  for (const char *c = outcome->error.cause; *c; c++) require(*c >= ' ' && *c <= '~');
}

static struct outcome parse(const uint8_t *data, size_t size) {
  struct outcome outcome = {0};
  outcome.parsed = trace_parse(&outcome.trace, data, size, &outcome.error);
  if (outcome.parsed)
    check_trace(&outcome.trace);
  else
    check_error(&outcome);
  return outcome;
}

static struct outcome parse_gzipped(const uint8_t *data, size_t size) {
  enum { GZIP_WITH_SMALL_WINDOW = 16 + 9 };
  z_stream z = {.next_in = data, .avail_in = size};
  require(deflateInit2(&z, 1, Z_DEFLATED, GZIP_WITH_SMALL_WINDOW, 1, Z_DEFAULT_STRATEGY) == Z_OK);
  z.avail_out = deflateBound(&z, size) + 64;
  uint8_t *packed = z.next_out = malloc(z.avail_out);
  require(deflate(&z, Z_FINISH) == Z_STREAM_END);
  const struct outcome outcome = parse(packed, z.total_out);
  deflateEnd(&z);
  free(packed);
  return outcome;
}

/* Each byte is a call on one of a few addresses. It is a free if that address is live, or if the
 * kernel allocated it before the log began. The byte itself stands before the event, as noise. */
static void check_log_of(const uint8_t *calls, size_t count) {
  enum { MOST_CALLS = 16, ADDRESSES = 8, OLD_ADDRESS = 7, LINE = 40 };
  char log[MOST_CALLS * LINE];
  struct trace_event expected[MOST_CALLS];
  struct trace_event live[ADDRESSES] = {0};
  size_t length = 0, events = 0, skipped = 0;
  uint32_t blocks = 0;
  for (size_t i = 0; i < count && i < MOST_CALLS; i++) {
    unsigned address = calls[i] % ADDRESSES, cpu = calls[i] / ADDRESSES;
    struct trace_event *block = &live[address];
    bool is_free = block->size || address == OLD_ADDRESS;
    log[length++] = (char)calls[i];
    if (is_free)
      length += sprintf(log + length, "quarry: f %u %x\r\n", cpu, address * 0xa0);
    else
      length += sprintf(log + length, "quarry: a %u %#x %zu\n", cpu, address * 0xa0, i + 1);
    if (address == 0 || address == OLD_ADDRESS) {
      skipped++;
      continue;
    }
    if (!is_free) *block = (struct trace_event){.size = i + 1, .id = blocks++};
    expected[events++] = (struct trace_event){block->size, block->id, cpu, is_free};
    if (is_free) block->size = 0;
  }
  struct outcome outcome = parse((const uint8_t *)log, length);
  const struct trace *trace = &outcome.trace;
  require(trace->count == events);
  require(!events || trace->skipped.null_events + trace->skipped.unknown_frees == skipped);
  for (size_t i = 0; i < events; i++) {
    const struct trace_event *event = &trace->events[i];
    require(event->size == expected[i].size && event->id == expected[i].id);
    require(event->cpu == expected[i].cpu && event->is_free == expected[i].is_free);
  }
  trace_free(&outcome.trace);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
  struct outcome plain = parse(data, size);
  if (size < 2 || data[0] != 0x1f || data[1] != 0x8b) {
    struct outcome packed = parse_gzipped(data, size);
    require(packed.parsed == plain.parsed && packed.trace.count == plain.trace.count);
    require(plain.parsed || packed.error.line == plain.error.line);
    require(plain.parsed || strcmp(packed.error.cause, plain.error.cause) == 0);
    trace_free(&packed.trace);
  }
  trace_free(&plain.trace);
  check_log_of(data, size);
  return 0;
}
