/* Widens our machine's interface to the course's, so that a kernel from a later lab or an earlier
 * year compiles. The judge uses the course's own headers instead when they lie beside the kernel.
 */
#ifndef JUDGE_AM_H
#define JUDGE_AM_H

#include_next <am.h>

enum { MMAP_NONE, MMAP_READ, MMAP_WRITE };

struct Context {
  void *cr3;
  uint64_t rax, rbx, rcx, rdx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15;
  uint64_t rip, cs, rflags, rsp, ss, rsp0;
};

#define GPR1 rdi
#define GPR2 rsi
#define GPR3 rdx
#define GPR4 rcx
#define GPRx rax

typedef struct {
  int pgsize;
  Area area;
  void *ptr;
} AddrSpace;

bool ioe_init(void);
void ioe_read(int device, void *value);
void ioe_write(int device, void *value);
bool vme_init(void *(*take_page)(int), void (*free_page)(void *));
void protect(AddrSpace *space);
void unprotect(AddrSpace *space);
void map(AddrSpace *space, void *virtual_address, void *physical_address, int rights);
Context *ucontext(AddrSpace *space, Area kstack, void *entry);

enum { AM_TIMER_UPTIME = 6 };
typedef struct {
  uint64_t us;
} AM_TIMER_UPTIME_T;

/* The names of 2020 and before. */
#define _Area Area
#define _Context Context
#define _Event Event
#define _AddressSpace AddrSpace
#define _EVENT_NULL EVENT_NULL
#define _EVENT_YIELD EVENT_YIELD
#define _EVENT_ERROR EVENT_ERROR
#define _EVENT_IRQ_TIMER EVENT_IRQ_TIMER
#define _EVENT_IRQ_IODEV EVENT_IRQ_IODEV
#define _heap heap
#define _putc putch
#define _halt halt
#define _ncpu cpu_count
#define _cpu cpu_current
#define _intr_read ienabled
#define _intr_write iset
#define _yield yield
#define _kcontext kcontext
#define _atomic_xchg(address, value) atomic_xchg((int *)(address), value)

#endif
