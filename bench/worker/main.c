/* The driver: one run of one workload, which times several allocators or meters one. workers.py is
 * its only caller. */
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>

#include "cpus.h"
#include "meter.h"

enum { FIRST_LIBRARY = 10, MOST_ENTRANTS = 32 };

struct job job;

static struct entrant entrants[MOST_ENTRANTS];
static size_t entrant_count;
const struct entrant *const metered = &entrants[0];

static const struct meter *meter;
static unsigned long warm_slices, slices, milliseconds;

static void time_cpu(void) { take_turns(entrants, entrant_count, milliseconds); }

static void meter_cpu(void) {
  entrant_prepare(metered);
  for (unsigned long i = 0; i < warm_slices; i++) entrant_slice(metered);
  if (this_cpu == 0 && meter->start) meter->start();
  uint64_t pairs = 0, ns = 0;
  for (unsigned long i = 0; cpus_agree(i < slices && ns / 1000000 < milliseconds); i++) {
    struct slice slice = entrant_slice(metered);
    pairs += slice.pairs;
    ns += slice.ns;
  }
  if (this_cpu == 0) meter->report(pairs);
  cpus_meet();
}

static void run_timed(void) {
  for (size_t i = 0; i < entrant_count; i++) entrant_start(&entrants[i]);
  cpus_run(job.cpus, time_cpu);
}

static void run_metered(const char *name) {
  for (meter = meters; meter->name && strcmp(meter->name, name) != 0;) meter++;
  if (!meter->name) die("no meter is called '%s'", name);
  if (entrant_count != 1) die("a meter watches one library");
  struct entrant *entrant = &entrants[0];
  if (meter->open) meter->open();
  entrant_start(entrant);
  if (meter->wrap) meter->wrap(&entrant->calls);
  entrant->calls = cpus_adopt(entrant->calls);
  cpus_run(job.cpus, meter_cpu);
}

static unsigned long number(const char *text, unsigned long least, unsigned long most) {
  char *end;
  unsigned long value = strtoul(text, &end, 10);
  if (end == text || *end || value < least || value > most)
    die("'%s' is not a number from %lu to %lu", text, least, most);
  return value;
}

int main(int argc, char **argv) {
  if (argc <= FIRST_LIBRARY || argc > FIRST_LIBRARY + MOST_ENTRANTS)
    die("usage: %s time|METER WORKLOAD TRACE CPUS HEAP_KIB BATCHES_PER_SLICE WARM_SLICES SLICES MS "
        "LIBRARY... (at most %d)",
        argv[0], MOST_ENTRANTS);
  job = (struct job){.trace_file = argv[3],
                     .cpus = number(argv[4], 1, MOST_CPUS),
                     .heap_size = number(argv[5], 1024, 64 << 20) << 10,
                     .slice_pairs = number(argv[6], 1, 1024) * 4096};
  warm_slices = number(argv[7], 0, 1000000);
  slices = number(argv[8], 1, 1000000);
  milliseconds = number(argv[9], 1, 1000000);

  /* The same page size for all, whatever the host's policy. */
  prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
  for (int i = FIRST_LIBRARY; i < argc; i++)
    entrant_load(&entrants[entrant_count++], argv[i], argv[2]);
  if (strcmp(argv[1], "time") == 0)
    run_timed();
  else
    run_metered(argv[1]);
  return 0;
}
