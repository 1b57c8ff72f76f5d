/* usage: PROGRAM [--quick] [--stop] [PATTERN]
 * Runs the tests whose names match the shell pattern; with --stop, only until one fails. */
#include "test.h"

#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>

bool test_quick;

static struct entry {
  void (*body)(size_t argument);
  size_t argument;
  char name[96];
} entries[4096];
static struct CMUnitTest tests[COUNT(entries)];
static void (*families[512])(void);
static size_t test_count, family_count;
static const char *pattern = "*";
static bool stop_at_failure, unfinished;

void test_add_family(void (*family)(void)) {
  require(family_count < COUNT(families));
  families[family_count++] = family;
}

static void fail_in_cmocka(void) { fail(); }

static void run(void **state) {
  const struct entry *entry = *state;
  if (unfinished && stop_at_failure) _Exit(1);
  unfinished = true;
  test_release();
  test_port = (struct test_port){.on_failure = fail_in_cmocka};
  entry->body(entry->argument);
  assert_int_equal(test_port.masked, 0);
  unfinished = false;
}

void test_add(void (*body)(size_t argument), size_t argument, const char *format, ...) {
  require(test_count < COUNT(entries));
  struct entry *entry = &entries[test_count];
  *entry = (struct entry){.body = body, .argument = argument};
  va_list arguments;
  va_start(arguments, format);
  // NOLINTNEXTLINE(clang-analyzer-valist.Uninitialized): misfires on all but a run's first file
  vsnprintf(entry->name, sizeof entry->name, format, arguments);
  va_end(arguments);
  if (fnmatch(pattern, entry->name, 0) != 0) return;
  tests[test_count++] =
      (struct CMUnitTest){.name = entry->name, .test_func = run, .initial_state = entry};
}

int main(int argc, char **argv) {
  setvbuf(stdout, NULL, _IOLBF, 0);
  for (int i = 1; i < argc; i++) {
    if (strcmp(argv[i], "--quick") == 0)
      test_quick = true;
    else if (strcmp(argv[i], "--stop") == 0)
      stop_at_failure = true;
    else
      pattern = argv[i];
  }
  for (size_t i = 0; i < family_count; i++) families[i]();
  if (test_count == 0) {
    fprintf(stderr, "%s: no test matches %s\n", argv[0], pattern);
    return 2;
  }
  const int failed = _cmocka_run_group_tests(argv[0], tests, test_count, NULL, NULL);
  printf("%d passed, %d failed\n", (int)test_count - failed, failed);
  return failed != 0;
}
