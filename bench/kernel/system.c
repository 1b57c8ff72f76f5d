/* What the workloads need of a system, inside a kernel. */
#include <common.h>

#include "cpus.h"
#include "system.h"

extern const struct embedded_file {
  const char *name, *start, *end;
} embedded_files[]; /* ends with a NULL name */

unsigned this_cpu;

void die(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files */
  vprintf(format, arguments);
  va_end(arguments);
  putch('\n');
  halt(1);
}

void cannot_serve(void) { halt(EXIT_CANNOT_SERVE); }

const bool cpus_are_simulated = false;

void cpus_relax(void) { die("a workload waits for a CPU that is not there"); }

void cpus_meet(void) {}

void *map_scratch(size_t size) {
  static _Alignas(4096) char scratch[16 << 20];
  static size_t used;
  if (size > sizeof scratch - used) die("out of scratch memory");
  void *memory = scratch + used;
  used += (size + 4095) / 4096 * 4096;
  return memory;
}

const void *map_file(const char *path, size_t *size) {
  for (const struct embedded_file *file = embedded_files; file->name; file++) {
    if (strcmp(file->name, path) != 0) continue;
    *size = file->end - file->start;
    return file->start;
  }
  die("no trace is called '%s'", path);
}
