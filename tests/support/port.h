/* Simulated CPUs. Each thread is whichever CPU it says it is, and the port fails the test when the
 * core breaks one of its rules. */
#ifndef TEST_PORT_H
#define TEST_PORT_H

#include <stdbool.h>
#include <stdint.h>

/* How the core was built. These are variables so that a test is compiled once for many builds. */
extern const bool test_fenced;
extern const bool test_unique_cpus; /* the port says so, by that macro or by having a fence */
extern const bool test_smp;         /* if not, every heap has one CPU, and every caller is CPU 0 */
extern const bool test_debug;
extern const bool test_padded; /* debug or ASan: blocks are padded, and free memory is off limits */

/* What the core has executed. Only the `steps` builds count, and they have one thread. */
extern const bool test_counted;
extern uint64_t test_instructions, test_barriers;

struct test_port {
  unsigned cpu;
  unsigned masked;         /* how deeply */
  bool threaded;           /* other threads are running: spinning is no deadlock, fences are real */
  bool dawdles;            /* it often gives up its core as it unmasks or fences */
  unsigned long calls;     /* of any port function */
  unsigned long fences;    /* of quarry_port_fence */
  unsigned fenced_cpu;     /* its last argument */
  unsigned long spins;     /* since interrupts were masked */
  uint64_t longest_masked; /* in test_instructions */
  void (*on_failure)(void); /* does not return; without it a failure aborts */

  /* Runs, masked, wherever an interrupt could: just before the core masks, and as it unmasks. */
  void (*interrupt)(void *context);
  void *interrupt_context;

  /* Runs each time the core spins, to play the CPU that it is waiting for. */
  void (*on_spin)(void);
};
extern _Thread_local struct test_port test_port;

/* Makes the calling thread a CPU that runs beside others. */
void test_port_thread(unsigned cpu);

/* Runs body. Returns the message of the panic or failure that ended it, or NULL if it returned.
 * The message lasts until the next call. */
const char *test_catch(void (*body)(void *context), void *context);

_Noreturn void test_fail(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* An assertion that needs no cmocka, for threads, fuzzers and shared helpers. */
#define require(condition)                                                                         \
  ((condition) ? (void)0 : test_fail("%s:%d: not true: %s", __FILE__, __LINE__, #condition))

#endif
