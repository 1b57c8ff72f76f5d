/* The machine under the names of 2020 and before, which build.py ties to today's. It has no bool,
 * its exchange is a word wide, and its events are in another order. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#include "../context.h"

enum { _EVENT_NULL, _EVENT_ERROR, _EVENT_IRQ_TIMER, _EVENT_IRQ_IODEV };
enum { _EVENT_PAGEFAULT = 4, _EVENT_SYSCALL, _EVENT_YIELD };
enum { _PROT_NONE = 1, _PROT_READ = 2, _PROT_WRITE = 4, _PROT_EXEC = 8 };

/* clang-format off */
typedef struct _Area { void *start, *end; } _Area;
typedef struct _Event { int event; uintptr_t cause, ref; const char *msg; } _Event;
typedef struct _Context { void *uvm; JUDGE_REGISTERS } _Context;
typedef struct _AddressSpace { size_t pgsize; _Area area; void *ptr; } _AddressSpace;
/* clang-format on */

extern _Area _heap;
void _putc(char ch);
_Noreturn void _halt(int code);
#define JUDGE_HALT _halt

int _ncpu(), _cpu(), _intr_read();
void _intr_write(int enable);
void _yield();
intptr_t _atomic_xchg(volatile intptr_t *address, intptr_t value);
_Context *_kcontext(_Area kstack, void (*entry)(void *), void *argument);
