#include "system.h"

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "sizes.h"

void die(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  /* NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires when given several files */
  vfprintf(stderr, format, arguments);
  va_end(arguments);
  fputc('\n', stderr);
  _exit(EXIT_FAILURE);
}

void cannot_serve(void) { _exit(EXIT_CANNOT_SERVE); }

static void *map(uintptr_t hint, size_t size, int flags, int file) {
  void *memory = mmap((void *)hint, size, PROT_READ | PROT_WRITE, flags | MAP_NORESERVE, file, 0);
  if (memory == MAP_FAILED) die("cannot map %zu bytes: %s", size, strerror(errno));
  return memory;
}

/* Aligned, and at the same address in every run, since counts depend on where a heap lies. */
void *map_heap(size_t size) {
  static uintptr_t next = (uintptr_t)1 << 38;
  uintptr_t align = pmm_alignment(size);
  uintptr_t base = (uintptr_t)map(next, size + align, MAP_PRIVATE | MAP_ANONYMOUS, -1);
  next += size + align;
  return (void *)((base + align - 1) & -align);
}

void *map_scratch(size_t size) { return map(0, size, MAP_SHARED | MAP_ANONYMOUS, -1); }

static int open_or_die(const char *path) {
  int file = open(path, O_RDONLY);
  if (file < 0) die("%s: %s", path, strerror(errno));
  return file;
}

/* smaps_rollup walks the page tables; the counters behind statm lag by dozens of pages. */
size_t resident_bytes(void) {
  static const char path[] = "/proc/self/smaps_rollup", key[] = "Anonymous:";
  char text[2048] = "";
  int file = open_or_die(path);
  const char *line = read(file, text, sizeof text - 1) > 0 ? strstr(text, key) : NULL;
  close(file);
  if (!line) die("%s has no line '%s'", path, key);
  return strtoul(line + strlen(key), NULL, 10) * 1024;
}

const void *map_file(const char *path, size_t *size) {
  int file = open_or_die(path);
  struct stat status;
  if (fstat(file, &status)) die("%s: %s", path, strerror(errno));
  *size = status.st_size;
  const void *data = map(0, *size, MAP_PRIVATE, file);
  close(file);
  return data;
}

uint64_t clock_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

long preemptions(void) {
  struct rusage usage;
  getrusage(RUSAGE_THREAD, &usage);
  return usage.ru_nivcsw;
}

void *open_library(const char *path) {
  void *library = dlopen(path, RTLD_NOW | RTLD_LOCAL);
  if (!library) die("%s", dlerror());
  return library;
}

void *library_symbol(void *library, const char *name) {
  void *symbol = dlsym(library, name);
  if (!symbol) die("%s", dlerror());
  return symbol;
}
