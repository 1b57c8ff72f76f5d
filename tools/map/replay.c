/* replay TRACE BYTES peak|end|EVENT: replays a trace in recorded order on a heap of that size, and
 * prints as JSON its memory over time and the heap at one moment. A refused request ends the
 * replay, and takes the place of any moment but an earlier event. Blocks are never written, so any
 * size is cheap. */
#define _DEFAULT_SOURCE
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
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
  bool refused;          /* the latest event */
  const char *separator; /* before the next extent */
};

static void require(bool ok, const char *what) {
  if (ok) return;
  perror(what);
  exit(1);
}

static void restart(struct replay *r) {
  struct quarry_config config = {.cpus = r->cpus, .fine_classes = true};
  r->now = (struct moment){0};
  r->refused = false;
  if (quarry_init(&r->heap, r->base, r->size, &config) == QUARRY_OK) return;
  fprintf(stderr, "%s: the heap is too small for %u CPU%s: raise mem=\n", r->path, r->cpus,
          r->cpus == 1 ? "" : "s");
  exit(1);
}

static bool has_ended(const struct replay *r) {
  return r->refused || r->now.events == r->trace.count;
}

static void step(struct replay *r) {
  const struct trace_event *event = &r->trace.events[r->now.events++];
  replay_cpu = event->cpu % r->cpus;
  if (event->is_free) {
    quarry_free(r->heap, r->blocks[event->id]);
    r->now.requested -= event->size;
  } else {
    r->blocks[event->id] = quarry_alloc(r->heap, event->size);
    r->refused = !r->blocks[event->id];
    if (!r->refused) r->now.requested += event->size;
  }
  struct qr_counters counters;
  qr_inspect_counters(r->heap, &counters);
  r->now.held = counters.held;
}

static bool is_higher(struct moment a, struct moment b) {
  return a.held != b.held ? a.held > b.held : a.requested > b.requested;
}

static void print_moment(const char *before, struct moment moment) {
  printf("%s[%zu, %zu, %zu]", before, moment.events, moment.requested, moment.held);
}

/* Replays to the end or to a refusal. */
static struct moment find_peak(struct replay *r) {
  struct moment peak = {0};
  for (restart(r); !has_ended(r);) {
    step(r);
    if (is_higher(r->now, peak)) peak = r->now;
  }
  return peak;
}

/* The number of the event to draw, once a replay has ended. */
static size_t choose_event(const struct replay *r, const char *at, struct moment peak) {
  if (strcmp(at, "end") == 0) return r->now.events;
  if (strcmp(at, "peak") == 0) return r->refused ? r->now.events : peak.events;
  size_t event = strtoull(at, NULL, 10);
  if (event <= r->trace.count) return event < r->now.events ? event : r->now.events;
  fprintf(stderr, "%s: AT=%s is past the last event, which is %zu\n", r->path, at, r->trace.count);
  exit(1);
}

static void print_refusal(const struct replay *r) {
  size_t index = r->now.events - 1;
  printf("\"refusal\": [%zu, %" PRIu64 "],\n", r->trace.lines[index], r->trace.events[index].size);
}

static void print_extent(void *context, const struct qr_extent *extent) {
  static const char *const kinds[] = {[QR_EXTENT_FREE] = "free",
                                      [QR_EXTENT_SLAB] = "slab",
                                      [QR_EXTENT_LARGE] = "large",
                                      [QR_EXTENT_CACHED] = "cached",
                                      [QR_EXTENT_BOOKKEEPING] = "bookkeeping"};
  struct replay *r = context;
  size_t start = extent->base - (uintptr_t)r->base;
  const char *kind = kinds[extent->kind];
  if (extent->kind == QR_EXTENT_LARGE && extent->size == PAGE) kind = "page";
  if (extent->kind == QR_EXTENT_BOOKKEEPING && start + extent->size < r->size) kind = "arena";
  printf("%s[\"%s\", %zu, %zu, %zu, %u, %u, %u]", r->separator, kind, start, extent->size,
         extent->block_size, extent->capacity, extent->live, extent->cpu);
  r->separator = ",\n";
}

static void print_heap(struct replay *r, const char *key) {
  printf("\"%s\": ", key);
  print_moment("[", r->now);
  printf(", [");
  r->separator = "";
  qr_inspect_extents(r->heap, print_extent, r);
  printf("]],\n");
}

/* Each sample is the highest moment of its stretch, so that no spike is lost. */
static void print_timeline(struct replay *r, size_t events) {
  size_t stretch = (events + SAMPLES - 1) / SAMPLES;
  struct moment sample = {0};
  print_moment("\"timeline\": [", sample);
  for (restart(r); !has_ended(r);) {
    step(r);
    if (!sample.events || is_higher(r->now, sample)) sample = r->now;
    if (r->now.events % stretch) continue;
    print_moment(",\n", sample);
    sample.events = 0;
  }
  if (sample.events) print_moment(",\n", sample);
  print_moment(",\n", r->now);
  printf("]");
}

/* Aligned, since where large blocks land depends on the base. */
static char *map_heap(size_t size) {
  char *base = mmap(NULL, size + BASE_ALIGNMENT, PROT_READ | PROT_WRITE,
                    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  require(base != MAP_FAILED, "cannot map the heap");
  return base + -(uintptr_t)base % BASE_ALIGNMENT;
}

int main(int argc, char **argv) {
  if (argc != 4) {
    fputs("usage: replay TRACE BYTES peak|end|EVENT\n", stderr);
    return 2;
  }
  struct replay r = {.path = argv[1], .trace = trace_read_or_exit(argv[1])};
  r.cpus = r.trace.cpus < MAX_CPUS ? r.trace.cpus : MAX_CPUS;
  r.size = strtoull(argv[2], NULL, 10);
  r.base = map_heap(r.size);
  r.blocks = calloc(r.trace.blocks, sizeof *r.blocks);
  require(r.blocks, "cannot hold the trace's blocks");

  struct moment peak = find_peak(&r);
  size_t shown = choose_event(&r, argv[3], peak);
  size_t replayed = r.now.events;
  printf("{\"cpus\": %u, \"size\": %zu, \"events\": %zu,\n", r.cpus, r.size, r.trace.count);
  if (r.refused) {
    print_refusal(&r);
    print_heap(&r, "refused");
  }
  for (restart(&r); r.now.events < shown;) step(&r);
  print_heap(&r, "shown");
  print_timeline(&r, replayed);
  printf("}\n");
  free(r.blocks);
  trace_free(&r.trace);
  require(fflush(stdout) == 0, "cannot write");
  return 0;
}
