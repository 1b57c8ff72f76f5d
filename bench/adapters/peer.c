/* The malloc of the library that BENCH_LIBRARY names. BENCH_SIZED_FREE may name its sized free. */
#include <dlfcn.h>
#include <string.h>

#include "allocator.h"
#include "system.h"

static void *library;

/* Before any meter opens, so that its relocations and the C++ library do not count as its heap. */
static __attribute__((constructor)) void load(void) { library = open_library(BENCH_LIBRARY); }

/* dlsym also searches what a library depends on, where it would find the C library's malloc. */
static void *own_function(const char *name) {
  void *function = library_symbol(library, name);
  Dl_info info;
  if (!dladdr(function, &info)) die("%s is in no library", name);
  if (!strstr(info.dli_fname, BENCH_LIBRARY))
    die("%s comes from %s, not from %s", name, info.dli_fname, BENCH_LIBRARY);
  return function;
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base;
  (void)size;
  (void)cpus;
  struct allocator peer = {.alloc = own_function("malloc"),
                           .free = own_function("free"),
                           .realloc = own_function("realloc")};
#ifdef BENCH_SIZED_FREE
  static struct object_calls objects;
  objects.alloc = peer.alloc;
  objects.free = own_function(BENCH_SIZED_FREE);
  peer.objects = &objects;
#endif
  return peer;
}

void allocator_tally(struct tally *tally) { (void)tally; }
