/* The abstract machine: what a kernel needs of the hardware, under the names that course kernels
 * use. It knows no allocator. */
#ifndef AM_H
#define AM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AM_MAX_CPUS 8

typedef struct {
  void *start, *end;
} Area;

typedef struct Context Context;

typedef struct {
  enum {
    EVENT_NULL,
    EVENT_YIELD,
    EVENT_SYSCALL,
    EVENT_PAGEFAULT,
    EVENT_ERROR,
    EVENT_IRQ_TIMER,
    EVENT_IRQ_IODEV,
  } event;
  uintptr_t cause, ref;
  const char *msg;
} Event;

/* The machine calls the kernel's `int main(const char *args)` on CPU 0, with interrupts off. */
extern Area heap; /* the largest range of RAM that nothing else uses */
void putch(char ch);
_Noreturn void halt(int code);

bool mpe_init(void (*entry)(void)); /* runs entry on every CPU, and never returns */
int cpu_count(void);
int cpu_current(void);
int atomic_xchg(int *addr, int newval);

bool cte_init(Context *(*handler)(Event ev, Context *ctx));
bool ienabled(void);
void iset(bool enable);
Context *kcontext(Area kstack, void (*entry)(void *), void *arg); /* where AM_HAS_THREADS */
void yield(void);                                                 /* where AM_HAS_THREADS */

/* Beyond the course's interface. */

/* Every range of RAM that nothing else uses, `heap` among them, lowest first. */
int am_memory_map(const Area **ranges);
uint64_t am_clock_ns(void);
/* Returns once the caller and that CPU (all, if negative) have executed a full memory barrier, even
 * if it has interrupts off or has not started. */
void am_fence(int cpu);
/* For spin loops: lets the other CPUs run, when they outnumber the host's cores. */
void am_relax(void);
/* Sleeps until the next interrupt. Interrupts must be on. */
void am_sleep(void);

#endif
