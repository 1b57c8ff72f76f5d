/* The machine as a Linux process: a thread for each CPU, and the settings in the environment.
 * It is tested only on x86-64, though it has code for AArch64 too. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/membarrier.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "native.h"

enum { CANNOT_RUN = 125 };

char *getenv(const char *name);
int __real_main(const char *args);

_Thread_local struct am_native_cpu am_this_cpu;

/* A race ends the run at once, as other failures do; and halt does not wait for the other CPUs. */
const char *__tsan_default_options(void) { return "halt_on_error=1:atexit_sleep_ms=0"; }

void am_require(bool ok, const char *what) {
  if (ok) return;
  printf("native: cannot %s (errno %d)\n", what, errno);
  am_exit(CANNOT_RUN);
}

void am_exit(int status) { _exit(status); }

void am_write(const char *text, size_t length) {
  while (length) {
    ssize_t written = write(STDOUT_FILENO, text, length);
    if (written < 0 && errno == EINTR) continue;
    if (written < 0) return;
    text += written;
    length -= written;
  }
}

uint64_t am_clock_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}

void am_nap(void) { nanosleep(&(struct timespec){.tv_nsec = AM_NAP_NS}, NULL); }

static bool membarrier(int command) { return syscall(SYS_membarrier, command, 0, 0) == 0; }

/* Linux returns only after every running thread of the process has passed a full barrier. A thread
 * that is off its core, or not yet created, passes one before it runs. The flag that masks ticks
 * means nothing to Linux, and callers may overlap. */
void am_fence(int cpu) {
  panic_on(cpu >= cpu_count(), "am_fence: no such CPU");
  am_require(membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED), "fence with membarrier");
}

static void *run_thread(void *number) {
  am_this_cpu.number = (int)(intptr_t)number;
  am_catch_signals();
  am_run_cpu();
}

void am_start_cpus(void) {
  for (intptr_t cpu = 1; cpu < cpu_count(); cpu++) {
    pthread_t thread;
    errno = pthread_create(&thread, NULL, run_thread, (void *)cpu);
    am_require(!errno, "start a thread");
  }
}

/* An inaccessible page on each side makes a stray access an exception. */
static void map_heap(size_t size) {
  size_t guard = sysconf(_SC_PAGESIZE);
  char *base =
      mmap(NULL, size + 2 * guard, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  am_require(base != MAP_FAILED && !mprotect(base + guard, size, PROT_READ | PROT_WRITE),
             "map the heap");
  am_add_memory((uintptr_t)base + guard, (uintptr_t)base + guard + size);
}

static const char *setting(const char *name, const char *otherwise) {
  const char *value = getenv(name);
  return value ? value : otherwise;
}

int __wrap_main(void) {
  const char *memory = setting("mem", "128M");
  am_cpus = atoi(setting("smp", "4"));
  panic_on(am_cpus < 1 || am_cpus > AM_MAX_CPUS, "smp must be 1 to 8");
  map_heap((size_t)atoi(memory) << (strchr(memory, 'G') ? 30 : 20));
  prctl(PR_SET_TIMERSLACK, 1); /* or each nap takes twice as long */
  /* If the host refuses, only a program that fences fails. */
  membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
  am_catch_signals();
  halt(__real_main(setting("mainargs", "")));
}
