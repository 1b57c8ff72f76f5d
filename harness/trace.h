/* An allocation trace in memory. Freestanding; trace_reader.h makes one from a file. */
#ifndef HARNESS_TRACE_H
#define HARNESS_TRACE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct trace_event {
  uint64_t size; /* never 0; a free repeats its block's size */
  uint32_t id;   /* blocks count from 0, in the order of their allocation */
  uint16_t cpu;
  bool is_free;
};

/* What a console's log had, and its trace leaves out. */
struct trace_skipped {
  size_t unknown_frees, null_events, unfinished_lines;
};

/* Each block is allocated once, and freed at most once, later. */
struct trace {
  struct trace_event *events;
  size_t count;
  uint32_t blocks;
  unsigned cpus; /* the highest CPU number, plus 1 */

  size_t *lines; /* of the file, for each event */
  bool is_log;
  struct trace_skipped skipped;
};

#endif
