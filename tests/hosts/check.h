/* Assertions for the programs that test the drop-ins, on nothing but putch and halt. */
#ifndef HOSTS_CHECK_H
#define HOSTS_CHECK_H

#include <am.h>

/* As the drop-in was built. */
#ifndef QUARRY_DEBUG
#define QUARRY_DEBUG 0
#endif

#define CHECK_TEXT(x) #x
#define CHECK_LINE(x) CHECK_TEXT(x)
#define CHECK(fact) ((fact) ? (void)0 : fail(__FILE__ ":" CHECK_LINE(__LINE__) ": " #fact))

static inline void say(const char *text) {
  while (*text) putch(*text++);
}

static inline void say_number(unsigned n) {
  if (n >= 10) say_number(n / 10);
  putch((char)('0' + n % 10));
}

static inline _Noreturn void fail(const char *why) {
  say("FAIL: ");
  say(why);
  say("\n");
  halt(1);
}

static inline _Noreturn void pass(void) {
  say("PASS\n");
  halt(0);
}

/* Returns once every CPU has called it. */
static inline void barrier(void) {
  static unsigned arrivals;
  unsigned cpus = (unsigned)cpu_count();
  unsigned goal = (__atomic_fetch_add(&arrivals, 1, __ATOMIC_ACQ_REL) / cpus + 1) * cpus;
  while (__atomic_load_n(&arrivals, __ATOMIC_ACQUIRE) < goal) continue;
}

#endif
