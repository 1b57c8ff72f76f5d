/* The trace reader under libFuzzer: any bytes give a sound trace or a printable error, and gzip
 * makes no difference to which. */
#include "port.h"
#include "trace_reader.h"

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
  return 0;
}
