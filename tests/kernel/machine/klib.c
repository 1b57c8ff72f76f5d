#include <limits.h>

#include "probe.h"

/* No format attribute: some cases are ones that the compiler would warn of. */
static void formats(const char *expected, const char *format, ...) {
  char text[80];
  va_list args;
  va_start(args, format);
  int length = vsnprintf(text, sizeof text, format, args);
  va_end(args);
  if (!strcmp(text, expected) && length == (int)strlen(expected)) return;
  printf("'%s' gave '%s' (%d), not '%s'\n", format, text, length, expected);
  halt(1);
}

static void check_formats(void) {
  formats("0 -2147483648 4294967295", "%d %i %u", 0, INT_MIN, UINT_MAX);
  formats("-9223372036854775808 18446744073709551615", "%lld %zu", LLONG_MIN, SIZE_MAX);
  formats("-1 255 -1 ffff", "%hhd %hhu %hd %hx", 255, -1, 65535, -1);
  formats("[   42|42   |00042|-0042|+42| 42]", "[%5d|%-5d|%05d|%05d|%+d|% d]", 42, 42, 42, -42, 42,
          42);
  formats("[  007||7  ]", "[%05.3d|%.0d|%-03d]", 7, 0, 7);
  formats("ff FF 0xff 0XFF 0 0x00ff", "%x %X %#x %#X %#x %#06x", 255, 255, 255, 255, 0, 255);
  formats("17 017 0 1777777777777777777777", "%o %#o %#o %lo", 15, 15, 0, ULONG_MAX);
  formats("0x1234 0x0", "%p %p", (void *)0x1234, NULL);
  formats("[ab  |  ab|a|ab  |ab]", "[%-4s|%*s|%.1s|%*s|%.*s]", "ab", 4, "ab", "ab", -4, "ab", -1,
          "ab");
  formats("x|  y|100%|(null)", "%c|%3c|100%%|%s", 'x', 'y', NULL);
  formats("1 %q %s", "%d %q %s", 1);
  formats("50%", "50%");
}

static void check_truncation(void) {
  char text[8] = "-------";
  assert(snprintf(NULL, 0, "%d", 12345) == 5);
  assert(snprintf(text, 4, "%d", 12345) == 5 && !memcmp(text, "123\0---", 8));
  assert(snprintf(text, 1, "%d", 12345) == 5 && !text[0]);
  assert(sprintf(text, "%s%d", "a", 1) == 2 && !strcmp(text, "a1"));
}

/* Every alignment and overlap of two ends, against a loop over bytes. */
static void check_copy(size_t to, size_t from, size_t size) {
  _Alignas(8) unsigned char moved[48], copied[48], filled[48], source[48];
  for (size_t i = 0; i < sizeof source; i++) moved[i] = copied[i] = filled[i] = source[i] = i;
  assert(memmove(moved + to, moved + from, size) == moved + to);
  assert(memcpy(copied + to, source + from, size) == copied + to);
  assert(memset(filled + to, -2, size) == filled + to);
  for (size_t i = 0; i < sizeof source; i++) {
    bool inside = i - to < size;
    assert(moved[i] == (inside ? i - to + from : i) && copied[i] == moved[i]);
    assert(filled[i] == (inside ? 0xfe : i));
  }
}

static void check_strings(void) {
  char text[8];
  assert(strlen("") == 0 && strlen("abc") == 3);
  assert(strcmp("a", "b") < 0 && strcmp("ab", "a") > 0 && strcmp("\xff", "a") > 0);
  assert(!strncmp("abc", "abd", 2) && strncmp("abc", "abd", 3) < 0 && !strncmp("a", "a", 9));
  assert(memcmp("a\0b", "a\0c", 3) < 0 && memcmp("\xff", "a", 1) > 0);
  assert(!strcmp(strcat(strcpy(text, "abc"), "def"), "abcdef"));
  assert(strchr(text, 'c') == text + 2 && strchr(text, 0) == text + 6 && !strchr(text, 'z'));
  assert(!memcmp(strncpy(text, "x", 3), "x\0\0def", 7));
  assert(!memcmp(strncpy(text, "12345", 4), "1234ef", 7));
}

static void check_numbers(void) {
  assert(atoi(" \t-12x") == -12 && atoi("+7") == 7 && atoi("x") == 0 && abs(-3) == 3);
  assert(ROUNDUP(17, 16) == 32 && ROUNDUP(16, 16) == 16 && ROUNDDOWN(31, 16) == 16);
  srand(5);
  int first = rand(), eighths[8] = {0};
  for (int i = 0; i < 8000; i++) {
    int value = rand();
    assert(value >= 0 && value < 32768);
    eighths[value / 4096]++;
  }
  for (int i = 0; i < 8; i++) assert(eighths[i] > 850 && eighths[i] < 1150);
  srand(5);
  assert(rand() == first);
}

void probe_klib(void) {
  check_formats();
  check_truncation();
  for (size_t i = 0; i < 17 * 17 * 26; i++) check_copy(i % 17, i / 17 % 17, i / 17 / 17);
  check_strings();
  check_numbers();
  assert(printf("%700s\n", "long") == 701);
}

static void print_lines(void) {
  char line[61] = "";
  memset(line, 'a' + cpu_current(), sizeof line - 1);
  for (int i = 0; i < 20; i++) printf("%s\n", line);
}

void probe_lines(void) { on_every_cpu(print_lines, NULL); }
