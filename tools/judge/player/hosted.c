/* The stage on the native machine. */
#define _GNU_SOURCE
#include <signal.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <time.h>
#include <ucontext.h>
#include <unistd.h>

#include "player.h"

enum { PAGE = 4096, TICK_US = 2000, TICKS_IN_ASM = 3 };

extern const char __executable_start[], etext[];
char *getenv(const char *name); /* <stdlib.h> would clash with klib.h */

static void *map(void *at, size_t size, int flags, int file) {
  void *area = mmap(at, size, PROT_READ | PROT_WRITE, flags | MAP_NORESERVE, file, 0);
  if (area != MAP_FAILED) return area;
  report_begin();
  report_end("unmapped");
}

void *stage_zeroes(size_t size) { return map(NULL, size, MAP_PRIVATE | MAP_ANONYMOUS, -1); }
void *stage_table(size_t size) { return stage_zeroes(size); }

/* The judge hands every player the same file. Two that both find it short write the same bytes. */
static int garbage_file(size_t size) {
  int file = atoi(getenv("JUDGE_GARBAGE"));
  if (lseek(file, 0, SEEK_END) == (off_t)size) return file;
  uint64_t *words = stage_table(size);
  fill_garbage(words, size);
  panic_on(pwrite(file, words, size, 0) != (ssize_t)size, "cannot make the heap's garbage");
  return file;
}

/* One piece of garbage is mapped again and again, so only the pages that are written cost anything.
 * Nothing is mapped on either side. player.mk keeps the program clear of the heaps' addresses. */
Area stage_heap(void) {
  size_t piece = (size_t)4 * MIB;
  int file = garbage_file(piece);
  uintptr_t start = script.offset, end = start + script.size;
  for (uintptr_t at = ROUNDDOWN(start, PAGE); at < end; at += piece)
    map((void *)at, end - at < piece ? end - at : piece, MAP_PRIVATE | MAP_FIXED_NOREPLACE, file);
  return RANGE(start, end);
}

/* A loop that lies wholly inside an asm statement reports no work, so a timer does it instead. */
static void on_tick(int signal, siginfo_t *info, void *context) {
  static _Thread_local uint64_t last_work, ticks;
  (void)signal;
  (void)info;
#ifdef __x86_64__
  uintptr_t pc = ((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
#else
  uintptr_t pc = ((ucontext_t *)context)->uc_mcontext.pc;
#endif
  uint64_t work = watch_work();
  bool still = work && work == last_work;
  ticks = still && pc >= (uintptr_t)__executable_start && pc < (uintptr_t)etext ? ticks + 1 : 0;
  last_work = work;
  if (ticks < TICKS_IN_ASM) return;
  ticks = 0; /* the next CPU to spin may have done just as much work */
  judge_stuck_at(pc);
}

/* Not for real threads: TSan holds a signal back until it is called, and may lose one. */
void stage_begin(void) {
  if (!script.lockstep) return;
  struct sigaction tick = {.sa_sigaction = on_tick,
                           .sa_flags = SA_SIGINFO | SA_RESTART | SA_NODEFER};
  sigaction(SIGPROF, &tick, NULL);
  setitimer(ITIMER_PROF, &(struct itimerval){{0, TICK_US}, {0, TICK_US}}, NULL);
}

void stage_start(void (*entry)(void)) {
  if (script.lockstep) lockstep_start(entry);
  mpe_init(entry);
  panic("mpe_init returned");
}

void stage_wait(void) { script.lockstep ? lockstep_wait() : am_relax(); }

void stage_store(uintptr_t pc, const void *address) {
  if (script.lockstep) lockstep_store(pc, address);
}

void stage_work(unsigned amount, uint64_t stalled) {
  script.lockstep ? lockstep_work(amount, stalled) : jostle(amount, stalled);
}

uint64_t stage_clock_ns(void) {
  struct timespec now;
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec * UINT64_C(1000000000) + now.tv_nsec;
}
