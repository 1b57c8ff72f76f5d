/* A thread for each CPU. */
#include <pthread.h>
#include <sched.h>
#include <string.h>

#include "cpus.h"
#include "system.h"

_Thread_local unsigned this_cpu;
const bool cpus_are_simulated = false;

static void (*cpu_entry)(void);
static cpu_set_t cores;
static bool crowded, pinned;

static void pin_to_own_core(void) {
  cpu_set_t own;
  CPU_ZERO(&own);
  for (unsigned core = 0, seen = 0; core < CPU_SETSIZE; core++)
    if (CPU_ISSET(core, &cores) && seen++ == this_cpu) CPU_SET(core, &own);
  if (sched_setaffinity(0, sizeof own, &own)) die("cannot pin CPU %u to a core", this_cpu);
}

static void *start(void *cpu) {
  this_cpu = (uintptr_t)cpu;
  if (pinned) pin_to_own_core();
  cpu_entry();
  return NULL;
}

/* Even one CPU is a new thread: glibc skips its locks in a process that has never had two. */
void cpus_run(unsigned count, void (*entry)(void)) {
  pthread_t threads[MOST_CPUS];
  if (sched_getaffinity(0, sizeof cores, &cores)) die("cannot list the cores");
  crowded = count > (unsigned)CPU_COUNT(&cores);
  pinned = count > 1 && !crowded;
  cpu_entry = entry;
  for (uintptr_t cpu = 0; cpu < count; cpu++) {
    int error = pthread_create(&threads[cpu], NULL, start, (void *)cpu);
    if (error) die("cannot start a thread: %s", strerror(error));
  }
  for (unsigned cpu = 0; cpu < count; cpu++) pthread_join(threads[cpu], NULL);
}

void cpus_relax(void) {
  if (crowded)
    sched_yield();
  else
    cpu_pause();
}

struct allocator cpus_adopt(struct allocator allocator) {
  return allocator;
}
