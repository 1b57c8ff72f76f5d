/* The malloc of the library that BENCH_LIBRARY names. BENCH_SIZED_FREE may name its sized free. */
#include <dlfcn.h>
#include <string.h>

#include "allocator.h"
#include "system.h"

/* dlsym also searches what a library depends on, where it would find the C library's malloc. */
static void *own_function(void *library, const char *name) {
  void *function = library_symbol(library, name);
  Dl_info info;
  if (!dladdr(function, &info)) die("%s is in no library", name);
  if (!strstr(info.dli_fname, BENCH_LIBRARY))
    die("%s comes from %s, not from %s", name, info.dli_fname, BENCH_LIBRARY);
  return function;
}

struct allocator allocator_start(void *base, size_t size, unsigned cpus) {
  (void)base, (void)size, (void)cpus;
  void *library = open_library(BENCH_LIBRARY);
  struct allocator peer = {.alloc = own_function(library, "malloc"),
                           .free = own_function(library, "free")};
#ifdef BENCH_SIZED_FREE
  static struct object_calls objects;
  objects.alloc = peer.alloc;
  objects.free = own_function(library, BENCH_SIZED_FREE);
  peer.objects = &objects;
#endif
  return peer;
}

void allocator_tally(struct tally *tally) { (void)tally; }
