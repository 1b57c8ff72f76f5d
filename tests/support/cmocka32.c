/* The few entry points of cmocka that the tests use, for 32-bit builds: Debian has no 32-bit cmocka
 * short of enabling a second architecture. */
#include "test.h"

#include <stdio.h>

typedef LargestIntegralType integer;

static jmp_buf test_end;

void _fail(const char *const file, const int line) {
  printf("%s:%d: failure\n", file, line);
  longjmp(test_end, 1);
}

void _assert_true(const integer result, const char *const expression, const char *const file,
                  const int line) {
  if (result) return;
  printf("%s\n", expression);
  _fail(file, line);
}

void _assert_in_range(const integer value, const integer minimum, const integer maximum,
                      const char *const file, const int line) {
  if (minimum <= value && value <= maximum) return;
  printf("%ju is not within %ju..%ju\n", (uintmax_t)value, (uintmax_t)minimum, (uintmax_t)maximum);
  _fail(file, line);
}

void _assert_int_equal(const integer a, const integer b, const char *const file, const int line) {
  _assert_in_range(a, b, b, file, line);
}

void _assert_int_not_equal(const integer a, const integer b, const char *const file,
                           const int line) {
  _assert_true(a != b, "the values are equal", file, line);
}

void _assert_string_equal(const char *const a, const char *const b, const char *const file,
                          const int line) {
  _assert_true(strcmp(a, b) == 0, a, file, line);
}

static bool passes(const struct CMUnitTest *test) {
  void *state = test->initial_state;
  if (setjmp(test_end)) return false;
  test->test_func(&state);
  return true;
}

int _cmocka_run_group_tests(const char *group_name, const struct CMUnitTest *const tests,
                            const size_t num_tests, CMFixtureFunction group_setup,
                            CMFixtureFunction group_teardown) {
  require(group_name && !group_setup && !group_teardown);
  int failed = 0;
  for (size_t i = 0; i < num_tests; i++) {
    printf("[ RUN      ] %s\n", tests[i].name);
    const bool passed = passes(&tests[i]);
    printf("[%s] %s\n", passed ? "       OK " : "  FAILED  ", tests[i].name);
    failed += !passed;
  }
  return failed;
}
