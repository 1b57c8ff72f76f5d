/* The functions that the course's klib comes with, oddities and all. It is compiled as one of the
 * judged files, and each of its names gives way to the student's own. */
#include <stddef.h>

#define WEAK __attribute__((weak))

_Noreturn void halt(int code);
int printf(const char *format, ...);

/* The C standard's sample generator, with no lock. */
static unsigned long seed = 1;

WEAK void srand(unsigned value) { seed = value; }

WEAK int rand(void) {
  seed = 1103515245 * seed + 12345;
  return (int)(seed >> 16 & 0x7fff);
}

static int between(int ch, int first, int last) { return first <= ch && ch <= last; }

WEAK int isdigit(int ch) { return between(ch, '0', '9'); }
WEAK int isxdigit(int ch) { return isdigit(ch) || between(ch | ' ', 'a', 'f'); }
WEAK int isspace(int ch) { return ch == ' ' || between(ch, '\t', '\r'); }
WEAK int iscntrl(int ch) { return between(ch, 0, 31); }
WEAK int isprint(int ch) { return between(ch, ' ', 127); }
WEAK int isgraph(int ch) { return between(ch, '!', 127); }

/* Its isupper tests for lower case, so no capital is a letter, and tolower spoils small ones. */
WEAK int islower(int ch) { return between(ch, 'a', 'z'); }
WEAK int isupper(int ch) { return islower(ch); }
WEAK int isalpha(int ch) { return islower(ch); }
WEAK int isalnum(int ch) { return islower(ch) || isdigit(ch); }
WEAK int ispunct(int ch) { return isgraph(ch) && !isalnum(ch); }
WEAK int tolower(int ch) { return ch + ' ' * islower(ch); }
WEAK int toupper(int ch) { return ch - ' ' * islower(ch); }

/* They read no sign, and always in base 10. */
WEAK unsigned long strtoul(const char *text, char **end, int base) {
  (void)base;
  unsigned long value = 0;
  while (isspace(*text)) text++;
  for (; isdigit(*text); text++) value = 10 * value + (*text - '0');
  if (end) *end = (char *)text;
  return value;
}

#define LIKE_STRTOUL(type, name)                                                                   \
  WEAK type name(const char *text, char **end, int base) { return (type)strtoul(text, end, base); }

LIKE_STRTOUL(long, strtol)
LIKE_STRTOUL(long long, strtoll)
LIKE_STRTOUL(unsigned long long, strtoull)

WEAK int atoi(const char *text) { return (int)strtoul(text, NULL, 10); }

WEAK char *strrchr(const char *text, int ch) {
  const char *last = NULL;
  do last = *text == ch ? text : last;
  while (*text++);
  return (char *)last;
}

/* There is no heap behind these: to allocate is a panic, and to free does nothing. */
WEAK void *malloc(size_t size) {
  printf("AM Panic: klib cannot allocate %zu bytes @ klib:0\n", size);
  halt(1);
}

WEAK void *calloc(size_t count, size_t size) { return malloc(count * size); }
WEAK void *realloc(void *block, size_t size) { return block && !size ? NULL : malloc(size); }
WEAK void free(void *block) { (void)block; }
WEAK void exit(int status) { halt(status); }
