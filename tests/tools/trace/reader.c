/* The trace reader, against docs/traces.md. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <cmocka.h>
#define ZLIB_CONST
#include <zlib.h>

#include "trace_reader.h"

#define COUNT(array) (sizeof(array) / sizeof *(array))
#define BYTES(literal) (literal), sizeof(literal) - 1

static const char clean[] = "a 0 5 64\na 3 9 4096\nf 1 5\n";
static const struct trace_event clean_events[] = {{64, 0, 0, 0}, {4096, 1, 3, 0}, {64, 0, 1, 1}};

static void expect_events(struct trace *trace, const struct trace_event *events, size_t count) {
  assert_int_equal(trace->count, count);
  for (size_t i = 0; i < count; i++) {
    assert_int_equal(trace->events[i].size, events[i].size);
    assert_int_equal(trace->events[i].id, events[i].id);
    assert_int_equal(trace->events[i].cpu, events[i].cpu);
    assert_int_equal(trace->events[i].is_free, events[i].is_free);
  }
  trace_free(trace);
}

static void expect_clean(const void *data, size_t size) {
  struct trace trace;
  struct trace_error error;
  if (!trace_parse(&trace, data, size, &error)) fail_msg("line %zu: %s", error.line, error.cause);
  expect_events(&trace, clean_events, COUNT(clean_events));
}

static struct trace_error expect_refusal(const void *data, size_t size, const char *cause) {
  struct trace trace;
  struct trace_error error = {0};
  assert_false(trace_parse(&trace, data, size, &error));
  assert_null(trace.events);
  if (!strstr(error.cause, cause)) fail_msg("wanted \"%s\", got \"%s\"", cause, error.cause);
  return error;
}

static size_t gzip(uint8_t *to, size_t room, const void *from, size_t size) {
  z_stream z = {.next_in = from, .avail_in = size, .next_out = to, .avail_out = room};
  assert_int_equal(deflateInit2(&z, 6, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY), Z_OK);
  assert_int_equal(deflate(&z, Z_FINISH), Z_STREAM_END);
  deflateEnd(&z);
  return z.total_out;
}

static void frozen_sample(void **state) {
  (void)state;
  static const struct trace_event events[] = {
      {64, 0, 0, 0},        {4096, 1, 1, 0}, {64, 0, 1, 1},      {1, 2, 2, 0},
      {36864, 3, 65535, 0}, {4096, 1, 3, 1}, {2, 4, 0, 0},       {36864, 3, 65535, 1},
      {16 << 20, 5, 3, 0},  {1, 2, 0, 1},    {16 << 20, 5, 2, 1}};
  struct trace trace = trace_read_or_exit("tests/tools/trace/frozen.trace");
  assert_int_equal(trace.blocks, 6);
  assert_int_equal(trace.cpus, 65536);
  expect_events(&trace, events, COUNT(events));
}

/* The figures are those published with the recordings. */
static void linux_traces(void **state) {
  (void)state;
  static const struct {
    const char *path;
    size_t events, peak_kib;
  } known[] = {{"bench/traces/spawn.trace.gz", 203422, 1468},
               {"bench/traces/files.trace.gz", 241554, 8257},
               {"bench/traces/net.trace.gz", 187370, 3082}};
  for (size_t i = 0; i < COUNT(known); i++) {
    struct trace trace = trace_read_or_exit(known[i].path);
    uint64_t live = 0, peak = 0;
    for (const struct trace_event *e = trace.events; e < trace.events + trace.count; e++) {
      live += e->is_free ? -e->size : e->size;
      if (live > peak) peak = live;
    }
    assert_int_equal(trace.count, known[i].events);
    assert_int_equal(trace.cpus, 4);
    assert_in_range(peak, known[i].peak_kib * 1024 - 512, known[i].peak_kib * 1024 + 1023);
    trace_free(&trace);
  }
}

static void spellings_plain_and_gzipped(void **state) {
  (void)state;
  static const char *const texts[] = {
      clean,
      "a 0 5 64\r\na 3 9 4096\r\nf 1 5\r\n",
      "a 0 5 64\ra 3 9 4096\rf 1 5",
      "\xef\xbb\xbf"
      "a 0 5 64\n\xef\xbb\xbf"
      "a 3 9 4096\nf 1 5\n",
      "a\t0\t5\t64\n\t a  3 \t9\xc2\xa0"
      "4096 \nf 1 5\t\n",
      "\n\na 0 5 64\n \t\na 3 9 4096\n\r\nf 1 5\n\n",
      "A 0 5 64\nA 3 9 4096\nF 1 5\n",
      "# caf\xe9\na 0 5 64#one\na 03 009 4096 # f 0 9\nf 1 05\n#",
  };
  for (size_t i = 0; i < COUNT(texts); i++) {
    uint8_t packed[256];
    expect_clean(texts[i], strlen(texts[i]));
    expect_clean(packed, gzip(packed, sizeof packed, texts[i], strlen(texts[i])));
  }
}

static void utf16(void **state) {
  (void)state;
  for (int big = 0; big < 2; big++) {
    uint8_t wide[2 * sizeof clean] = {0};
    wide[big] = 0xff;
    wide[!big] = 0xfe;
    for (size_t i = 0; clean[i]; i++) wide[2 + 2 * i + big] = clean[i];
    expect_clean(wide, sizeof wide);
    expect_refusal(wide, sizeof wide - 1, "middle of a character");
    expect_refusal(wide + 2, sizeof wide - 2, "no byte-order mark");
  }
}

static void gzip_members_join(void **state) {
  (void)state;
  uint8_t packed[256];
  size_t size = gzip(packed, sizeof packed, clean, 12);
  size += gzip(packed + size, sizeof packed - size, clean + 12, strlen(clean + 12));
  expect_clean(packed, size);
}

static void gzip_may_be_padded_with_zeros(void **state) {
  (void)state;
  uint8_t packed[512] = {0};
  size_t size = gzip(packed, sizeof packed, clean, strlen(clean));
  for (; size <= sizeof packed; size++) expect_clean(packed, size);
  packed[sizeof packed - 1] = 1;
  expect_refusal(packed, sizeof packed, "damaged");
}

static void broken_gzip(void **state) {
  (void)state;
  uint8_t packed[256];
  size_t size = gzip(packed, sizeof packed, BYTES(clean));
  for (size_t cut = 2; cut < size; cut++) expect_refusal(packed, cut, "truncated");
  packed[size - 6] ^= 1;
  expect_refusal(packed, size, "damaged");
}

struct bad_text {
  const char *text;
  size_t line;
  const char *cause;
};

static void expect_errors(const struct bad_text *cases, size_t count) {
  for (size_t i = 0; i < count; i++)
    assert_int_equal(expect_refusal(cases[i].text, strlen(cases[i].text), cases[i].cause).line,
                     cases[i].line);
}

static void errors_name_line_and_cause(void **state) {
  (void)state;
  static const struct bad_text cases[] = {
      {"", 0, "no events"},
      {"# only this\n\n", 0, "no events"},
      {"a 0 1 8\r\n\r\nf 0 2\r\n", 3, "unknown ID 2"},
      {"f 0 1\na 0 1 8\n", 1, "unknown ID 1"},
      {"a 0 1 8\nf 0 1\n#\nf 1 1", 4, "repeated free of ID 1: line 2"},
      {"a 0 1 8\na 0 1 8\n", 2, "ID 1 is reused: line 1"},
      {"a 0 1 8\nf 0 1\na 0 01 8\n", 3, "ID 1 is reused: line 1"},
      {"alloc 0 1 8\n", 1, "starts with 'alloc'"},
      {"a,0,1,8\n", 1, "starts with 'a,0,1,8'"},
      {"a 0 1\n", 1, "has 3 fields"},
      {"a 0 1 4 096\n", 1, "has 5 fields"},
      {"a 0 1 8\nf 0 1 8\n", 2, "expected 'f CPU ID'"},
      {"a 0 1 0\n", 1, "SIZE must be at least 1"},
      {"a -1 1 8\n", 1, "CPU must be written in decimal digits alone, not '-1'"},
      {"a 0 0x10 8\n", 1, "ID must be written in decimal"},
      {"a 0 1 4,096\n", 1, "SIZE must be written in decimal"},
      {"a 65536 1 8\n", 1, "CPU 65536 is above 65535"},
      {"a 0 18446744073709551616 8\n", 1, "is above 18446744073709551615"},
      {"a 0 1 000000000000000000000000000000008\n", 1, "too long"},
      {"a 0 1 \x1b[8\n", 1, "U+001B"},
      {"a 0 1 \xef\xbc\x98\n", 1, "U+FF18"},
      {"a 0 1 8\n\xe9\n", 2, "neither UTF-8 nor UTF-16"},
  };
  expect_errors(cases, COUNT(cases));
}

static const char clean_log[] = "quarry: a 0 0x50 64\nquarry: a 3 0x9f 4096\nquarry: f 1 0x50\n";

static void log_spellings_plain_and_gzipped(void **state) {
  (void)state;
  static const struct {
    const char *bytes;
    size_t size;
  } logs[] = {
      {BYTES(clean_log)},
      {BYTES("quarry: a 0 50 64\r\nquarry: a 3 9F 4096\r\r\nquarry: f 1 0X0000000000000050\n\r")},
      {BYTES("[ 0.1] quarry: a 0 ffffffffffffffff 64\n# quarry: a 3 1 4096\n"
             "$ quarry: quarry:\tf  1\tffffffffffffffff \n")},
      {BYTES("\x1b[32mquarry: a 0 50 64\x1b[0m\n\x1b[33mquarry: \x1b[0ma 3 9f 4096\x1b(B\x1b[m\n"
             "\x1b[quarry: f 1 50\n")},
      {BYTES("\xff\0\x80 noise\nquarry: a 0 50 64\na 0 7 8\nquarry: NOT_LIVE at 0x50\n"
             "quarry: assertion failed: f\nquarry: 12 KB in all\nquarry:\nquarry: free 1 50\n"
             "\0\xe9quarry: a 3 9f 4096\nquarry: f 1 50\n")},
  };
  for (size_t i = 0; i < COUNT(logs); i++) {
    uint8_t packed[256];
    expect_clean(logs[i].bytes, logs[i].size);
    expect_clean(packed, gzip(packed, sizeof packed, logs[i].bytes, logs[i].size));
  }
  uint8_t wide[2 * sizeof clean_log] = {0xff, 0xfe};
  for (size_t i = 0; clean_log[i]; i++) wide[2 + 2 * i] = clean_log[i];
  expect_clean(wide, sizeof wide);
}

static struct trace parse(const char *text, size_t size) {
  struct trace trace;
  struct trace_error error;
  if (!trace_parse(&trace, text, size, &error)) fail_msg("line %zu: %s", error.line, error.cause);
  return trace;
}

static void log_addresses_come_back_and_skips_are_counted(void **state) {
  (void)state;
  struct trace trace = parse(BYTES("quarry: f 9 50\nquarry: f 9 50\nquarry: a 0 50 8\n"
                                   "quarry: a 9 0 8\nquarry: a 9 (nil) 0\nquarry: f 9   (null)\n"
                                   "quarry: f 9 0x000\nquarry: f 1 50\nquarry: a 1 50 24\n"
                                   "quarry: f 0 50\nquarry: a 9 60 40"));
  static const struct trace_event events[] = {
      {8, 0, 0, 0}, {8, 0, 1, 1}, {24, 1, 1, 0}, {24, 1, 0, 1}};
  static const size_t lines[] = {3, 8, 9, 10};
  assert_true(trace.is_log);
  assert_int_equal(trace.cpus, 2);
  assert_int_equal(trace.skipped.unknown_frees, 2);
  assert_int_equal(trace.skipped.null_events, 4);
  assert_int_equal(trace.skipped.unfinished_lines, 1);
  assert_memory_equal(trace.lines, lines, sizeof lines);
  expect_events(&trace, events, COUNT(events));
}

static void log_may_be_cut_anywhere(void **state) {
  (void)state;
  size_t whole_lines = 0;
  for (size_t size = 1; size < sizeof clean_log; size++) {
    bool is_whole = clean_log[size - 1] == '\n';
    whole_lines += is_whole;
    if (!whole_lines) continue;
    struct trace trace = parse(clean_log, size);
    assert_int_equal(trace.skipped.unfinished_lines, !is_whole);
    expect_events(&trace, clean_events, whole_lines);
  }
}

static void valid_trace_is_never_a_log(void **state) {
  (void)state;
  expect_clean(BYTES("# quarry: a 0 10 8\na 0 5 64\na 3 9 4096 # quarry: f 0 10\nf 1 5\n"));
}

static void log_errors_name_line_and_cause(void **state) {
  (void)state;
  static const struct bad_text cases[] = {
      {"boot\nquarry: a 0 1f 8\nquarry: a 1 0x1F 8\n", 3, "0x1f is still live: line 2"},
      {"boot\r\r\n1%\r2%\r\r\nquarry: a 0 1 8\r\r\nquarry: a 0 1 8\r\r\n", 4, "live: line 3"},
      {"boot\rquarry: a 0 1 8\rquarry: a 0 1 8\r", 3, "live: line 2"},
      {"quarry: a 0 1 8\nquarry: f 0 1\nquarry: f 0 1\n", 3, "repeated free of 0x1: line 2"},
      {"boot\nquarry: a 0 1\nquarry: a 0 2 8\n", 2, "'a CPU ADDRESS SIZE', but the line has 3"},
      {"boot\nquarry: f\n", 2, "'f CPU ADDRESS', but the line has 1 field"},
      {"boot\nquarry: f 0 1 8\n", 2, "has 4 fields"},
      {"boot\nquarry: a 0 1quarry: a 1 2 8\n", 2, "has 7 fields"},
      {"boot\nquarry: a 0 1 0\n", 2, "SIZE must be at least 1"},
      {"boot\nquarry: a 0 1 0x40\n", 2, "SIZE must be written in decimal"},
      {"boot\nquarry: a 0 (nil) -1\n", 2, "SIZE must be written in decimal"},
      {"boot\nquarry: a 0 1 8\x01\n", 2, "not '8?'"},
      {"boot\nquarry: a 65536 1 8\n", 2, "CPU 65536 is above"},
      {"boot\nquarry: a 0 0x 8\n", 2, "hexadecimal, not '0x'"},
      {"boot\nquarry: a 0 0x0x1 8\n", 2, "hexadecimal"},
      {"boot\nquarry: f 0 -1\n", 2, "hexadecimal"},
      {"boot\nquarry: f 0 10000000000000000\n", 2, "more than 64 bits"},
      {"quarry: f 0 1\nquarry: a 0 1 8", 0,
       "no allocation; skipped 1 free of an unknown address, 1 unfinished last line"},
      /* These are broken traces. */
      {"boot\nquarry: NOT_LIVE at 0x10\n", 1, "starts with 'boot'"},
      {"# quarry: a trace\na 0 1 8\nf 0 2\n", 3, "unknown ID 2"},
  };
  expect_errors(cases, COUNT(cases));
  uint8_t packed[256];
  expect_refusal(packed, gzip(packed, sizeof packed, BYTES(clean_log)) - 1, "truncated");
}

static void unreadable_files(void **state) {
  (void)state;
  struct trace trace;
  struct trace_error error;
  assert_false(trace_read(&trace, "tests/tools/trace/no such file", &error));
  assert_string_equal(error.cause, "No such file or directory");
  assert_false(trace_read(&trace, "tests/tools/trace", &error));
  assert_string_equal(error.cause, "Is a directory");
  assert_int_equal(error.line, 0);
}

int main(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(frozen_sample),
      cmocka_unit_test(linux_traces),
      cmocka_unit_test(spellings_plain_and_gzipped),
      cmocka_unit_test(utf16),
      cmocka_unit_test(gzip_members_join),
      cmocka_unit_test(gzip_may_be_padded_with_zeros),
      cmocka_unit_test(broken_gzip),
      cmocka_unit_test(errors_name_line_and_cause),
      cmocka_unit_test(log_spellings_plain_and_gzipped),
      cmocka_unit_test(log_addresses_come_back_and_skips_are_counted),
      cmocka_unit_test(log_may_be_cut_anywhere),
      cmocka_unit_test(valid_trace_is_never_a_log),
      cmocka_unit_test(log_errors_name_line_and_cause),
      cmocka_unit_test(unreadable_files),
  };
  int failed = cmocka_run_group_tests(tests, NULL, NULL);
  printf("%d passed, %d failed\n", (int)COUNT(tests) - failed, failed);
  return failed != 0;
}
