#include "port.h"
#include "quarry_port.h"
#include "random.h"

#include <linux/membarrier.h>
#include <sched.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

#ifndef TEST_FENCE
#define TEST_FENCE 0
#endif
#ifndef TEST_UNIQUE
#define TEST_UNIQUE 0
#endif
#ifndef TEST_SINGLE
#define TEST_SINGLE 0
#endif
#ifndef TEST_COUNTED
#define TEST_COUNTED 0
#endif
#ifndef QUARRY_DEBUG
#define QUARRY_DEBUG 0
#endif
#ifndef __has_feature
#define __has_feature(name) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || __has_feature(address_sanitizer)
#define TEST_ASAN 1
#else
#define TEST_ASAN 0
#endif

const bool test_fenced = TEST_FENCE;
const bool test_unique_cpus = TEST_FENCE + TEST_UNIQUE > 0;
const bool test_smp = !TEST_SINGLE;
const bool test_debug = QUARRY_DEBUG;
const bool test_padded = QUARRY_DEBUG + TEST_ASAN > 0;

/* A saved state uses every bit of its type, so that one kept in a narrower variable shows. */
#define STATE_BITS (UINTPTR_MAX / 0xff * 0xa5)

/* With one thread nobody can release a lock, so any long wait is for ever. */
enum { LONE_SPIN_LIMIT = 10000 };

const bool test_counted = TEST_COUNTED;
uint64_t test_instructions, test_barriers;

_Thread_local struct test_port test_port;
static _Thread_local uint64_t masked_at;
static _Thread_local jmp_buf *catcher;
static _Thread_local char last_words[1024];

void test_fail(const char *format, ...) {
  va_list arguments;
  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires on all but a run's first file
  vsnprintf(last_words, sizeof last_words, format, arguments);
  va_end(arguments);
  if (catcher) longjmp(*catcher, 1);
  fprintf(stderr, "on CPU %u: %s\n", test_port.cpu, last_words);
  if (test_port.on_failure) test_port.on_failure();
  abort();
}

const char *test_catch(void (*body)(void *context), void *context) {
  jmp_buf here, *outer = catcher;
  const unsigned masked = test_port.masked;
  catcher = &here;
  if (setjmp(here)) {
    catcher = outer;
    test_port.masked = masked;
    return last_words;
  }
  body(context);
  catcher = outer;
  return NULL;
}

static void membarrier(int command) {
  if (syscall(SYS_membarrier, command, 0, 0) != 0) test_fail("this kernel refuses membarrier");
}

void test_port_thread(unsigned cpu) {
  test_port = (struct test_port){.cpu = cpu, .threaded = true};
  if (test_fenced) membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED);
}

/* Now and then a thread stops between two steps of a call, or in the middle of a drain. */
static void dawdle(void) {
  if (test_port.dawdles && rng_hash(test_port.calls + test_port.cpu) % 4 == 0) sched_yield();
}

static void take_interrupt(void) {
  if (test_port.masked || !test_port.interrupt) return;
  test_port.masked = 1;
  test_port.interrupt(test_port.interrupt_context);
  if (test_port.masked != 1) test_fail("port: a handler's interrupt state was not restored");
  test_port.masked = 0;
}

unsigned quarry_port_cpu(void) {
  test_port.calls++;
  if (!test_port.masked) test_fail("port: the CPU's number was read with interrupts on");
  return test_smp ? test_port.cpu : 0;
}

uintptr_t quarry_port_irq_save(void) {
  test_port.calls++;
  take_interrupt();
  test_port.spins = 0;
  if (!test_port.masked) masked_at = test_instructions;
  return STATE_BITS ^ test_port.masked++;
}

void quarry_port_irq_restore(uintptr_t state) {
  test_port.calls++;
  if (!test_port.masked || state != (STATE_BITS ^ (test_port.masked - 1)))
    test_fail("port: the interrupt state restored is not the one last saved");
  if (--test_port.masked == 0 && test_instructions - masked_at > test_port.longest_masked)
    test_port.longest_masked = test_instructions - masked_at;
  take_interrupt();
  dawdle();
}

void quarry_port_panic(const char *message) { test_fail("panic: %s", message); }

void quarry_port_relax(void) {
  test_port.calls++;
  if (test_port.on_spin) test_port.on_spin();
  if (!test_port.threaded && ++test_port.spins > LONE_SPIN_LIMIT) test_fail("port: deadlock");
  if (test_port.threaded && ++test_port.spins % 64 == 0) sched_yield();
}

void quarry_port_fence(unsigned cpu) {
  test_port.fenced_cpu = cpu;
  test_port.calls++;
  test_port.fences++;
  if (!test_port.masked) test_fail("port: the fence was called with interrupts on");
  if (test_port.threaded) membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED);
  dawdle();
}
