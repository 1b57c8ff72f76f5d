/* The os module: reads the command line, and runs the workloads that it names on every CPU. */
#include <page_cache.h>

const struct workload workloads[] = {
    {"traces", traces, false},         {"random", random_sizes, false},
    {"churn", churn, false},           {"handoff", handoff, false},
    {"locks", locks, false},           {"pages", pages, false},
    {"exhaustion", exhaustion, false}, {"interrupts", interrupts, false},
    {"urgent", urgent, false},         {"threads", threads, false},
    {"watermark", watermark, false},   {"pagecache", page_cache, false},
    {"borrowed", borrowed, false},     {"aging", aging, false},
    {"split", splits, false},          {"wipe", wipe, false},
    {"badfree", bad_free, true},       {NULL, NULL, false},
};

#if QUARRY_DEBUG
#define BUILD ", debug build"
#else
#define BUILD ""
#endif

unsigned effort = 1;

static bool chosen[LENGTH(workloads)];
static bool soaking;
static unsigned long long soak_operations, soak_seconds;
static Context *(*handlers[AM_MAX_CPUS])(Event, Context *);

void on_interrupt(int cpu, Context *(*handler)(Event, Context *)) {
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  poke(handlers[cpu], handler);
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static Context *os_trap(Event event, Context *context) {
  Context *(*handler)(Event, Context *) = peek(handlers[cpu_current()]);
  return handler ? handler(event, context) : context;
}

static _Noreturn void refuse(const char *name, size_t length) {
  printf("mainargs: there is no workload '");
  while (length--) putch(*name++);
  printf("'; choose from:");
  for (const struct workload *w = workloads; w->name; w++) printf(" %s", w->name);
  printf("\n");
  halt(2);
}

static void choose(const char *name, size_t length) {
  for (const struct workload *w = workloads; w->name; w++) {
    if (strlen(w->name) != length || strncmp(w->name, name, length) != 0) continue;
    chosen[w - workloads] = true;
    return;
  }
  refuse(name, length);
}

static const char *read_number(const char *text, unsigned long long *value) {
  for (text += *text == ':'; *text >= '0' && *text <= '9'; text++)
    *value = *value * 10 + (*text - '0');
  return text;
}

/* Names with commas between them, or "soak:OPERATIONS:SECONDS", which `make soak` passes. */
static void read_command_line(const char *text) {
  if (!*text)
    for (const struct workload *w = workloads; w->name; w++) chosen[w - workloads] = !w->on_request;
  soaking = strncmp(text, "soak:", 5) == 0;
  if (soaking) text = read_number(read_number(text + 4, &soak_operations), &soak_seconds);
  while (*text) {
    size_t length = 0;
    while (text[length] && text[length] != ',') length++;
    if (length) choose(text, length);
    text += length + (text[length] == ',');
  }
}

static void os_init(void) {
  read_command_line(mainargs);
  traces_init();
  holders_init();
  page_cache_init();
  blocks_init();
  heap_init();
  cte_init(os_trap);
  printf("Quarry on " AM_ARCH ": %d CPU%s, a heap of %zu MiB at %p%s\n", cpu_count(),
         cpu_count() > 1 ? "s" : "", heap_size() >> 20, heap.start, BUILD);
}

void run_workload(struct actor *self, const struct workload *workload) {
  begin(self, workload->name);
  workload->run(self);
}

static void os_run(void) {
  struct actor self = {.cpu = cpu_current(), .rng = rng_seed(1, cpu_current())};
  iset(true);
  if (soaking) soak(&self, soak_operations, soak_seconds);
  for (const struct workload *w = workloads; w->name; w++)
    if (chosen[w - workloads]) run_workload(&self, w);
  if (self.cpu == 0) finish();
  for (;;) am_sleep();
}

MODULE_DEF(os) = {
    .init = os_init,
    .run = os_run,
};
