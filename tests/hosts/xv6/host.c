/* A stand-in for the parts of xv6 that kalloc.c leans on, over the abstract machine. */
#include "host.h"

#include <stdarg.h>

#ifdef __i386__
#define push_off pushcli
#define pop_off popcli
#endif

_Alignas(PGSIZE) char end[RAM_SIZE];
struct spinlock *host_locks[2 * NCPU];
unsigned host_lock_count;
bool host_knows_cpus;

static unsigned masked[NCPU]; /* how deep each CPU is in push_off */
static bool panic_expected;
static char panic_message[256];
static void *panic_return[5];

void push_off(void) {
  CHECK(host_knows_cpus);
  masked[cpu_current()]++;
}

void pop_off(void) { CHECK(masked[cpu_current()]-- > 0); }

int cpuid(void) {
  CHECK(host_knows_cpus && masked[cpu_current()] > 0);
  return cpu_current();
}

void initlock(struct spinlock *lock, char *name) {
  CHECK(host_lock_count < 2 * NCPU);
  *lock = (struct spinlock){.name = name};
  host_locks[host_lock_count++] = lock;
}

void acquire(struct spinlock *lock) {
  push_off();
  uint me = cpuid() + 1, spins = 0, holder = 0;
  CHECK(lock->name);
  for (; !__atomic_compare_exchange_n(&lock->holder, &holder, me, false, __ATOMIC_ACQUIRE,
                                      __ATOMIC_RELAXED);
       holder = 0, spins++)
    CHECK(holder != me);
  lock->acquisitions++;
  lock->spins += spins;
}

void release(struct spinlock *lock) {
  CHECK(__atomic_exchange_n(&lock->holder, 0, __ATOMIC_RELEASE) == (uint)cpuid() + 1);
  pop_off();
}

#ifdef __i386__
/* The text must come as an argument: it may hold a percent sign. */
void cprintf(char *format, ...) {
  CHECK(format[0] == '%' && format[1] == 's' && !format[2]);
  va_list arguments;
  va_start(arguments, format);
  say(va_arg(arguments, const char *));
  va_end(arguments);
}
#else
void consputc(int ch) { putch((char)ch); }
#endif

void panic(char *message) {
  if (!panic_expected) fail(message);
  for (unsigned i = 0; i < sizeof panic_message - 1 && (panic_message[i] = message[i]);) i++;
  __builtin_longjmp(panic_return, 1);
}

const char *host_panic_of(void (*function)(void *), void *argument) {
  panic_message[0] = 0;
  panic_expected = true;
  if (!__builtin_setjmp(panic_return)) function(argument);
  panic_expected = false;
  masked[cpu_current()] = 0;
  return panic_message;
}
