/* Writes a trace's events as an array for the workers to map, so that reading a trace never
 * disturbs the malloc under test. */
#include <stdio.h>

#include "trace_reader.h"

int main(int argc, char **argv) {
  if (argc != 2) {
    fprintf(stderr, "usage: %s TRACE >EVENTS\n", argv[0]);
    return 2;
  }
  struct trace trace = trace_read_or_exit(argv[1]);
  size_t written = fwrite(trace.events, sizeof *trace.events, trace.count, stdout);
  bool failed = written != trace.count || fflush(stdout);
  if (failed) perror(argv[0]);
  trace_free(&trace);
  return failed;
}
