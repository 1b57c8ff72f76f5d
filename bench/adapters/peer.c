/* The process's own malloc, which the linker took from the library that BENCH_LIBRARY names. */
#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

#include "allocator.h"
#include "system.h"

/* Also proves that the pointer leads into the library, and not to a stub in this program. */
static void expect_in_library(const char *name, void *function) {
  Dl_info info;
  if (!dladdr(function, &info)) die("%s is in no library", name);
  if (!strstr(info.dli_fname, BENCH_LIBRARY))
    die("%s comes from %s, not from %s", name, info.dli_fname, BENCH_LIBRARY);
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base, (void)size, (void)cpus;
  expect_in_library("malloc", (void *)malloc);
  expect_in_library("free", (void *)free);
  return (struct allocator){malloc, free, .bounded = false};
}

void allocator_tally(struct tally *tally) { (void)tally; }
