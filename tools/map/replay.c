/* replay TRACE BYTES: replays a trace in recorded order on a heap of that size, and prints as JSON
 * its memory over time and the heap at its peak. Blocks are never written, so any size is cheap. */
#define _DEFAULT_SOURCE
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "inspect.h"
#include "trace_reader.h"

enum { PAGE = 4096, MAX_CPUS = 256, SAMPLES = 600, BASE_ALIGNMENT = 2 << 20 };

unsigned replay_cpu;

struct moment {
  size_t events; /* done so far */
  size_t requested, held;
};

struct replay {
  const char *path;
  struct trace trace;
  unsigned cpus;
  char *base;
  size_t size;
  void **blocks;
  quarry_t *heap;
  struct moment now;
};

static void require(bool ok, const char *what) {
  if (ok) return;
  perror(what);
  exit(1);
}

static void restart(struct replay *r) {
  struct quarry_config config = {.cpus = r->cpus, .fine_classes = true};
  r->now = (struct moment){0};
  if (quarry_init(&r->heap, r->base, r->size, &config) == QUARRY_OK) return;
  fprintf(stderr, "%s: the heap is too small for %u CPUs: raise mem=\n", r->path, r->cpus);
  exit(1);
}

static void step(struct replay *r) {
  const struct trace_event *event = &r->trace.events[r->now.events++];
  replay_cpu = event->cpu % r->cpus;
  if (event->is_free) {
    quarry_free(r->heap, r->blocks[event->id]);
  } else if (!(r->blocks[event->id] = quarry_alloc(r->heap, event->size))) {
    fprintf(stderr,
            "%s: event %zu asks for %" PRIu64 " bytes, and the heap has no such room "
            "(%zu bytes are live): raise mem=\n",
            r->path, r->now.events, event->size, r->now.requested);
    exit(1);
  }
  struct qr_counters counters;
  qr_inspect_counters(r->heap, &counters);
  r->now.held = counters.held;
  r->now.requested += event->is_free ? -event->size : event->size;
}

static bool is_higher(struct moment a, struct moment b) {
  return a.held != b.held ? a.held > b.held : a.requested > b.requested;
}

static void print_moment(const char *before, struct moment moment) {
  printf("%s[%zu, %zu, %zu]", before, moment.events, moment.requested, moment.held);
}

/* Each sample is the highest moment of its stretch, so that no spike is lost. Returns the peak. */
static struct moment print_timeline(struct replay *r) {
  size_t stretch = (r->trace.count + SAMPLES - 1) / SAMPLES;
  struct moment peak = {0}, sample = {0};
  print_moment("\"timeline\": [", sample);
  for (restart(r); r->now.events < r->trace.count;) {
    step(r);
    if (!sample.events || is_higher(r->now, sample)) sample = r->now;
    if (is_higher(r->now, peak)) peak = r->now;
    if (r->now.events % stretch) continue;
    print_moment(",\n", sample);
    sample.events = 0;
  }
  if (sample.events) print_moment(",\n", sample);
  print_moment(",\n", r->now);
  print_moment("],\n\"peak\": ", peak);
  return peak;
}

static void print_extent(void *context, const struct qr_extent *extent) {
  static const char *const kinds[] = {[QR_EXTENT_FREE] = "free",
                                      [QR_EXTENT_SLAB] = "slab",
                                      [QR_EXTENT_LARGE] = "large",
                                      [QR_EXTENT_CACHED] = "cached",
                                      [QR_EXTENT_BOOKKEEPING] = "bookkeeping"};
  static const char *separator = "";
  const struct replay *r = context;
  size_t start = extent->base - (uintptr_t)r->base;
  const char *kind = kinds[extent->kind];
  if (extent->kind == QR_EXTENT_LARGE && extent->size == PAGE) kind = "page";
  if (extent->kind == QR_EXTENT_BOOKKEEPING && start + extent->size < r->size) kind = "arena";
  printf("%s[\"%s\", %zu, %zu, %zu, %u, %u, %u]", separator, kind, start, extent->size,
         extent->block_size, extent->capacity, extent->live, extent->cpu);
  separator = ",\n";
}

/* Aligned, since where large blocks land depends on the base. */
static char *map_heap(size_t size) {
  char *base = mmap(NULL, size + BASE_ALIGNMENT, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  require(base != MAP_FAILED, "cannot map the heap");
  return base + -(uintptr_t)base % BASE_ALIGNMENT;
}

int main(int argc, char **argv) {
  if (argc != 3) {
    fputs("usage: replay TRACE BYTES\n", stderr);
    return 2;
  }
  struct replay r = {.path = argv[1], .trace = trace_read_or_exit(argv[1])};
  r.cpus = r.trace.cpus < MAX_CPUS ? r.trace.cpus : MAX_CPUS;
  r.size = strtoull(argv[2], NULL, 10);
  r.base = map_heap(r.size);
  r.blocks = calloc(r.trace.blocks, sizeof *r.blocks);
  require(r.blocks, "cannot hold the trace's blocks");

  printf("{\"cpus\": %u, \"size\": %zu,\n", r.cpus, r.size);
  struct moment peak = print_timeline(&r);
  for (restart(&r); r.now.events < peak.events;) step(&r);
  printf(",\n\"extents\": [");
  qr_inspect_extents(r.heap, print_extent, &r);
  printf("]}\n");
  free(r.blocks);
  trace_free(&r.trace);
  require(fflush(stdout) == 0, "cannot write");
  return 0;
}
