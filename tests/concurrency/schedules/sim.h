/* A simulated machine for code compiled with -fsanitize=thread and linked with hooks.c instead of
 * that sanitizer's runtime. Its CPUs run one at a time, and may switch before every atomic access.
 * A seed decides the switches, and which of the values that C11 allows each load sees.
 *
 *   scheduler.c   who runs next; deadlock
 *   memory.c      stale loads, happens-before and data races
 *   hooks.c       the compiler's hooks and Quarry's port
 *   main.c        seeds, failures and traces
 *   host.c        a kernel that checks every answer; lender.c is its page allocator
 *   inside.c      shortcuts to states that take long to reach
 *
 * The other files hold scenarios. */
#ifndef SCHEDULES_SIM_H
#define SCHEDULES_SIM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define COUNT(array) (sizeof(array) / sizeof *(array))

enum { SIM_CPUS = 4, SIM_PAGE = 4096, SIM_MEMORY = 4 << 20 };

/* main.c */

struct scenario {
  const char *name;
  void (*run)(void);
  const char *failure; /* some seed must fail, with this in its message; NULL if none may */
  struct scenario *next;
};

void sim_register(struct scenario *entry);

#define FAILING_SCENARIO(name, failure)                                                            \
  static void name(void);                                                                          \
  __attribute__((constructor)) static void register_##name(void) {                                 \
    static struct scenario entry = {#name, name, failure, NULL};                                   \
    sim_register(&entry);                                                                          \
  }                                                                                                \
  static void name(void)
#define SCENARIO(name) FAILING_SCENARIO(name, NULL)

/* Summed over a scenario's seeds. */
extern struct sim_totals {
  unsigned long steps, switches, stale_loads, steals, remote_frees, faults, nulls;
} sim_totals;

/* The scenario fails unless this total reaches a 50th of its seeds: it has missed its aim. It may
 * have several, and they may be its own variables, since it runs in a process of its own. */
#define sim_expect(total) sim_expect_named(&(total), #total)
void sim_expect_named(const unsigned long *total, const char *name);

extern bool sim_tracing;
void sim_trace(const char *what, const void *address, uint64_t value);
const char *sim_source_of(const void *pc);
_Noreturn void sim_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

#define require(condition)                                                                         \
  ((condition) ? (void)0 : sim_fail("%s:%d: not true: %s", __FILE__, __LINE__, #condition))

/* scheduler.c */

extern unsigned sim_cpu; /* outside sim_race, set it to act as any CPU */
extern bool sim_racing;

void sim_reset(uint64_t seed);
uint32_t sim_random(uint32_t below);
#define SIM_PICK(...) ((const size_t[]){__VA_ARGS__}[sim_random(COUNT(((size_t[]){__VA_ARGS__})))])

/* Runs body on so many CPUs, until all have returned. */
void sim_race(unsigned count, void (*body)(void));

/* Aims the next race, which starts with these legs in turn. In each, one CPU runs alone for up to
 * so many steps, or until it has to wait. A hook may aim the race from where it is called: its
 * first leg is then for its own CPU. */
enum { SIM_TO_END = 1 << 30 };
void sim_leg(unsigned cpu, unsigned steps);

void sim_step(void);     /* another CPU may run first */
void sim_spin(void);     /* the caller waits for another CPU */
void sim_progress(void); /* a waiting CPU may now go on */

/* memory.c */

/* How much of each CPU's past happens before an event. */
struct clock {
  uint32_t of[SIM_CPUS];
};

enum { SIM_GARBAGE = 0xa5 }; /* what each byte holds when a seed starts */

extern char *sim_memory;   /* only accesses in here are simulated */
extern const void *sim_pc; /* of the access being simulated */

void memory_reset(void);
void memory_access(const void *address, size_t size, bool writes);
uint64_t memory_load(const void *address, size_t size, int order);
void memory_store(void *address, size_t size, uint64_t value, int order);
bool memory_cas(void *address, size_t size, uint64_t *expected, uint64_t desired, int order,
                int failure_order);
void memory_fence(int order);

/* A full barrier on the caller, then on that CPU, then on the caller again. */
void memory_fence_with(unsigned cpu);

/* What the host does: synchronising by means of its own, and writing to its blocks. */
struct clock memory_release(void);
void memory_acquire(const struct clock *clock);
void memory_host_store(void *address, size_t size, uint64_t value);

/* Pages that the host has taken back: any access fails, and so does one that raced with this. */
void memory_unmap(void *base, size_t size);
void memory_map(void *base, size_t size);

/* Set while a CPU is in a call with a bad pointer. Its check may load what has become anything,
 * and then throws the value away, so those loads race with nothing. */
extern bool memory_straying[SIM_CPUS];

/* The first word from an address on that has been the target of an atomic store; or else end. */
char *memory_next_atomic(char *address, char *end);

/* hooks.c */

extern const bool port_may_share; /* callers may give any number, and the same one */
extern bool port_fence_is_broken;
extern unsigned port_masked[SIM_CPUS];

#endif
