/* The abstract machine: what a kernel needs of the hardware, under the names that course kernels
 * use. It knows no allocator. */
#ifndef AM_H
#define AM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define AM_MAX_CPUS 8

/* am.mk names the machine, and these then compile in place. Otherwise, or with AM_NO_INLINE, they
 * are ordinary calls. */
#if defined(AM_INLINE_HEADER) && !defined(AM_NO_INLINE)
#include AM_INLINE_HEADER
#else
int cpu_current(void);
bool ienabled(void);
void iset(bool enable);
/* iset(false), and its undoing, in fewer instructions. */
uintptr_t am_irq_save(void);
void am_irq_restore(uintptr_t state);
/* Under QEMU's `-icount shift=0` with one CPU, differences are exact counts. Natively, always 0. */
uint64_t am_instructions(void);
#endif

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

/* The machine calls the kernel's `int main(const char *args)` on CPU 0, with interrupts off.
 * Under QEMU each CPU has a stack of 60 KB, and one of 28 KB for its event handler. Page 0 and the
 * page below each of those stacks are unmapped. */
extern Area heap; /* the largest range of RAM that nothing else uses */
void putch(char ch);
_Noreturn void halt(int code); /* the exit status: 0 to 123, and 1 for any other code */

bool mpe_init(void (*entry)(void)); /* runs entry on every CPU, and never returns */
int cpu_count(void);
int atomic_xchg(int *addr, int newval);

/* Call it before mpe_init. It starts a timer on every CPU: a tick comes 2 ms after the last tick's
 * handler ended, and waits while interrupts are off.
 *
 * The handler gets ticks and yields, and returns the context to resume. It must leave interrupts
 * off, and must not yield. Under QEMU it runs on the CPU's own stack, so another CPU may resume
 * `ctx` at once. Exceptions never reach it: they are reported, and end the run. The report's cause
 * is the x86 vector, RISC-V's scause or the signal's number. */
bool cte_init(Context *(*handler)(Event ev, Context *ctx));

/* These two exist where AM_HAS_THREADS is defined. A thread's stack has no guard page. */
Context *kcontext(Area kstack, void (*entry)(void *), void *arg);
void yield(void);

/* Beyond the course's interface. */

/* Every range of RAM that nothing else uses, `heap` among them, lowest first. They are whole pages,
 * mapped at their physical addresses. With mem=4G, x86 has three: one below 1 MiB, one from the
 * image to the PCI hole, and one from 4 to 5 GiB. */
int am_memory_map(const Area **ranges);
uint64_t am_clock_ns(void); /* monotonic, and the same on every CPU */
/* Like putch for each character, but other CPUs' am_write and printf do not cut in. */
void am_write(const char *text, size_t length);
/* Returns once the caller and that CPU (all, if negative) have executed a full memory barrier, even
 * if it has interrupts off or has not started. */
void am_fence(int cpu);
/* Call it in every spin loop. Each 256th call sleeps for 50 microseconds, even with interrupts off,
 * so that a lock's holder gets a core when CPUs outnumber the host's. */
void am_relax(void);
/* Sleeps until the next interrupt or fence. It needs cte_init, and interrupts on. */
void am_sleep(void);
/* Prints the message, the place and a backtrace, and halts with 1. */
_Noreturn void am_panic(const char *message, const char *file, int line);

#endif
