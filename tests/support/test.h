/* cmocka tests that register themselves, so that none can be left off a list. main.c runs them. */
#ifndef TEST_TEST_H
#define TEST_TEST_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "heap.h"
#include "inspect.h"

/* Set by --quick, for slow builds: tests then leave out what only adds volume. */
extern bool test_quick;

/* A test is named by a printf format, and its body is handed the argument. */
void test_add(void (*body)(size_t argument), size_t argument, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

/* Defines a function that main calls once it has read its options, to call test_add. */
void test_add_family(void (*family)(void));
#define TEST_FAMILY(name)                                                                          \
  static void name(void);                                                                          \
  __attribute__((constructor)) static void name##_announce(void) { test_add_family(name); }        \
  static void name(void)

/* A test that does not apply to a build is not run there, and not counted. */
#define TEST_IF(condition, name)                                                                   \
  static void name(size_t);                                                                        \
  TEST_FAMILY(name##_family) {                                                                     \
    if (condition) test_add(name, 0, #name);                                                       \
  }                                                                                                \
  static void name(__attribute__((unused)) size_t no_argument)

#define TEST(name) TEST_IF(true, name)

/* For what rests on exact block sizes, or touches free memory. */
#define UNPADDED_TEST(name) TEST_IF(!test_padded, name)

/* One test for each of the listed values, which its body sees as `name`. */
#define TEST_EACH_IF(condition, test, name, ...)                                                   \
  static void test(size_t name);                                                                   \
  TEST_FAMILY(test##_family) {                                                                     \
    const size_t values[] = {__VA_ARGS__};                                                         \
    for (size_t i = 0; (condition) && i < COUNT(values); i++)                                      \
      test_add(test, values[i], #test "/%zu", values[i]);                                          \
  }                                                                                                \
  static void test(size_t name)

#define TEST_EACH(test, name, ...) TEST_EACH_IF(true, test, name, __VA_ARGS__)
#define UNPADDED_TEST_EACH(test, name, ...) TEST_EACH_IF(!test_padded, test, name, __VA_ARGS__)

/* On a heap of one region, and on one that borrows. The body sees which as `borrows`. */
#define TEST_ON_BOTH(test) TEST_EACH(test, borrows, false, true)
#define UNPADDED_TEST_ON_BOTH(test) UNPADDED_TEST_EACH(test, borrows, false, true)

#define CLASS_SIZES 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 2048, 4096

/* A size for each way of keeping a block: a long bitmap, a short one, a page, a run of pages that
 * CPUs cache, and one that they do not. */
#define SAMPLE_SIZES 16, 1024, PAGE, 3 * PAGE, 9 * PAGE

static inline struct qr_counters test_counters(quarry_t *heap) {
  struct qr_counters now;
  qr_inspect_counters(heap, &now);
  return now;
}

#define assert_aligned(block, alignment)                                                           \
  do {                                                                                             \
    const uintptr_t address_ = (uintptr_t)(block);                                                 \
    assert_int_not_equal(address_, 0);                                                             \
    assert_int_equal(address_ &((alignment)-1), 0);                                                \
  } while (0)

#endif
