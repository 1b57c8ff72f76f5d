/* usage: schedules [--stop] SEEDS [PATTERN]    runs seeds 1 to SEEDS of each scenario that matches;
 *                                              with --stop, only until one fails
 *        schedules SCENARIO SEED               replays one, and prints every atomic access */
#include "sim.h"

#include <fnmatch.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { SEED_SECONDS = 10, SEEDS_TO_FAIL = 20000 };

struct sim_totals sim_totals;
bool sim_tracing;

static const char *program;
static struct scenario *scenarios, *scenario;
static unsigned long seed;

static struct aim {
  const unsigned long *total;
  const char *name;
} aims[4];
static size_t aim_count;

void sim_expect_named(const unsigned long *total, const char *name) {
  for (size_t i = 0; i < aim_count; i++)
    if (aims[i].total == total) return;
  require(aim_count < COUNT(aims));
  const char *dot = strchr(name, '.');
  aims[aim_count++] = (struct aim){total, dot ? dot + 1 : name};
}

// NOLINTBEGIN(bugprone-signal-handler): the process is lost anyway, and its seed is worth a try

/* The lines that an address was inlined through, innermost first. */
static void symbolize(const void *pc, char *text, size_t size) {
  char command[80];
  snprintf(command, sizeof command, "addr2line -is -e /proc/%d/exe %p", getpid(),
           (const void *)((const char *)pc - 1));
  FILE *lines = popen(command, "r");
  if (!lines) return;
  for (char line[200]; fgets(line, sizeof line, lines);) {
    const size_t used = strlen(text);
    snprintf(text + used, size - used, "%s%.*s", used ? " < " : "", (int)strcspn(line, " \n"),
             line);
  }
  pclose(lines);
}

const char *sim_source_of(const void *pc) {
  static struct source {
    const void *pc;
    char text[120];
  } sources[4096];
  struct source *source = sources;
  while (source->pc && source->pc != pc && source < &sources[COUNT(sources) - 1]) source++;
  if (source->pc != pc) {
    *source = (struct source){.pc = pc};
    symbolize(pc, source->text, sizeof source->text);
  }
  return source->text;
}

/* Addresses are shown as offsets into the simulated memory, which are the same in every run. */
static const char *show(uint64_t value, char text[static 20]) {
  const uint64_t offset = value - (uintptr_t)sim_memory;
  snprintf(text, 20, offset < SIM_MEMORY ? "+%#lx" : "%#lx", offset < SIM_MEMORY ? offset : value);
  return text;
}

void sim_trace(const char *what, const void *address, uint64_t value) {
  if (!sim_racing) return;
  char texts[2][20];
  printf("CPU %u  %-7s %-9s %-18s %s\n", sim_cpu, what, show((uintptr_t)address, texts[0]),
         show(value, texts[1]), sim_source_of(sim_pc));
}

void sim_fail(const char *format, ...) {
  char message[800];
  va_list arguments;
  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires on all but a run's first file
  vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);
  if (!sim_tracing && scenario->failure && strstr(message, scenario->failure)) {
    printf("ok %s: seed %lu fails, as one must\n", scenario->name, seed);
    _exit(0);
  }
  printf("FAILED %s, CPU %u: %s\n  to replay: %s %s %lu\n", scenario->name, sim_cpu, message,
         program, scenario->name, seed);
  _exit(1);
}

static void on_signal(int number) {
  sim_fail("%s after %s", number == SIGALRM ? "endless loop" : strsignal(number),
           sim_source_of(sim_pc));
}

// NOLINTEND(bugprone-signal-handler)

static void run_seeds(unsigned long first, unsigned long last) {
  signal(SIGSEGV, on_signal);
  signal(SIGBUS, on_signal);
  signal(SIGFPE, on_signal);
  signal(SIGALRM, on_signal);
  for (seed = first; seed <= last; seed++) {
    if (!sim_tracing && seed % 16 == 1) alarm(SEED_SECONDS);
    sim_reset(seed);
    scenario->run();
  }
}

static _Noreturn void explore(unsigned long seeds) {
  if (scenario->failure) seeds = SEEDS_TO_FAIL;
  run_seeds(1, seeds);
  if (scenario->failure) {
    printf("FAILED %s: no seed fails with \"%s\"\n", scenario->name, scenario->failure);
    _exit(1);
  }
  const struct sim_totals *sum = &sim_totals;
  bool missed = false;
  for (size_t i = 0; i < aim_count; i++) missed |= *aims[i].total < seeds / 50;
  printf("%s %s: %lu schedules, %lu steps, %lu switches, %lu stale loads, %lu steals, "
         "%lu remote frees, %lu faults, %lu NULLs",
         missed ? "FAILED to meet what it aims at:" : "ok", scenario->name, seeds, sum->steps,
         sum->switches, sum->stale_loads, sum->steals, sum->remote_frees, sum->faults, sum->nulls);
  for (size_t i = 0; i < aim_count; i++)
    printf("%s %s %lu", i ? "," : "; aims:", aims[i].name, *aims[i].total);
  printf("\n");
  _exit(missed);
}

/* A failure leaves CPUs in the middle of their calls, so each scenario has a process. */
static bool passes(unsigned long seeds) {
  const pid_t child = fork();
  if (child == 0) explore(seeds);
  int status;
  return child > 0 && waitpid(child, &status, 0) == child && status == 0;
}

void sim_register(struct scenario *entry) {
  struct scenario **link = &scenarios;
  while (*link) link = &(*link)->next;
  *link = entry;
}

/* Moves on to the next scenario that matches a shell pattern, or NULL for any. */
static bool next_scenario(const char *pattern) {
  do scenario = scenario ? scenario->next : scenarios;
  while (scenario && pattern && fnmatch(pattern, scenario->name, 0) != 0);
  return scenario;
}

static unsigned long number(const char *text) {
  return text[strspn(text, "0123456789")] ? 0 : strtoul(text, NULL, 10);
}

static int usage(void) {
  fprintf(stderr,
          "usage: %s [--stop] SEEDS [PATTERN]\n       %s SCENARIO SEED\nscenarios:", program,
          program);
  for (scenario = scenarios; scenario; scenario = scenario->next)
    fprintf(stderr, " %s", scenario->name);
  fprintf(stderr, "\n");
  return 2;
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  program = argv[0];
  const bool stop = argc > 1 && strcmp(argv[1], "--stop") == 0;
  argc -= stop;
  argv += stop;
  if (argc == 3 && number(argv[2]) && next_scenario(argv[1])) {
    sim_tracing = true;
    run_seeds(number(argv[2]), number(argv[2]));
    return 0;
  }
  if (argc < 2 || argc > 3 || !number(argv[1])) return usage();
  unsigned passed = 0, failed = 0;
  while (!(stop && failed) && next_scenario(argv[2]))
    ++*(passes(number(argv[1])) ? &passed : &failed);
  if (!passed && !failed) return usage();
  printf("%u passed, %u failed\n", passed, failed);
  return failed != 0;
}
