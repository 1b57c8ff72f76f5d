/* pack TRACE... >FILE: checks traces, and writes them in the form that the kernel links in. */
#include <stdio.h>
#include <string.h>

#include "trace_pack.h"
#include "trace_reader.h"

/* The file's name up to its first dot, safe to print on a console. */
static void name_after(struct packed_trace *header, const char *path) {
  const char *slash = strrchr(path, '/'), *name = slash ? slash + 1 : path;
  size_t length = 1 + strcspn(name + 1, ".");
  if (length >= sizeof header->name) {
    length = sizeof header->name - 1;
    while (length && (name[length] & 0xc0) == 0x80) length--; /* not inside a UTF-8 character */
  }
  for (size_t i = 0; i < length; i++)
    header->name[i] = (unsigned char)name[i] < ' ' ? '?' : name[i];
}

/* Field by field, so that the padding is zero and equal traces give equal files. */
static void write_event(const struct trace_event *event) {
  struct trace_event copy;
  memset(&copy, 0, sizeof copy);
  copy.size = event->size;
  copy.id = event->id;
  copy.cpu = event->cpu;
  copy.is_free = event->is_free;
  fwrite(&copy, sizeof copy, 1, stdout);
}

int main(int argc, char **argv) {
  for (int i = 1; i < argc; i++) {
    struct trace trace = trace_read_or_exit(argv[i]);
    struct packed_trace header = {.count = trace.count, .blocks = trace.blocks, .cpus = trace.cpus};
    name_after(&header, argv[i]);
    fwrite(&header, sizeof header, 1, stdout);
    for (size_t at = 0; at < trace.count; at++) write_event(&trace.events[at]);
    trace_free(&trace);
  }
  fwrite(&(struct packed_trace){0}, sizeof(struct packed_trace), 1, stdout);
  if (fflush(stdout) == 0 && !ferror(stdout)) return 0;
  perror("cannot write the packed traces");
  return 1;
}
