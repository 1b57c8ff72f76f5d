/* Reads a trace or a log of docs/traces.md, plain or gzipped. Hosted; link with -lz. */
#ifndef HARNESS_TRACE_READER_H
#define HARNESS_TRACE_READER_H

#include "trace.h"

struct trace_error {
  size_t line; /* from 1; 0 if the fault is the whole file's */
  char cause[200];
};

/* On failure these two fill the error and leave an empty trace. */
bool trace_parse(struct trace *trace, const void *data, size_t size, struct trace_error *error);
bool trace_read(struct trace *trace, const char *path, struct trace_error *error);

/* As trace_read, but a failure prints "path:line: cause" and exits with status 1. Of a log, it
 * says on stderr what it skipped. */
struct trace trace_read_or_exit(const char *path);

void trace_free(struct trace *trace);

#endif
