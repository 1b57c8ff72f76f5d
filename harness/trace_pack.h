/* Traces as they are linked into a kernel: each is a header and then its events, and a header with
 * a count of 0 ends them. It is a build's private form; every target has the host's layout. */
#ifndef HARNESS_TRACE_PACK_H
#define HARNESS_TRACE_PACK_H

#include "trace.h"

struct packed_trace {
  uint64_t count;
  uint32_t blocks, cpus;
  char name[48];
  struct trace_event events[];
};

static inline const struct packed_trace *packed_trace_next(const struct packed_trace *trace) {
  return (const struct packed_trace *)(trace->events + trace->count);
}

#endif
