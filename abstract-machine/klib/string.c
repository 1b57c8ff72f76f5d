/* Not linked natively, where the C library's versions let the sanitizers see every access. */
#include <klib.h>

typedef uintptr_t __attribute__((may_alias)) word;

static bool aligned(const void *address) { return (uintptr_t)address % sizeof(word) == 0; }

void *memset(void *to, int byte, size_t size) {
  unsigned char *at = to;
  word pattern = UINTPTR_MAX / 0xff * (unsigned char)byte;
  for (; size && !aligned(at); size--) *at++ = byte;
  for (; size >= sizeof(word); size -= sizeof(word), at += sizeof(word)) *(word *)at = pattern;
  while (size--) *at++ = byte;
  return to;
}

static void copy_upwards(char *to, const char *from, size_t size) {
  size_t done = 0;
  if (aligned(to) && aligned(from))
    for (; size - done >= sizeof(word); done += sizeof(word))
      *(word *)(to + done) = *(const word *)(from + done);
  for (; done < size; done++) to[done] = from[done];
}

void *memcpy(void *to, const void *from, size_t size) {
  copy_upwards(to, from, size);
  return to;
}

void *memmove(void *to, const void *from, size_t size) {
  if ((uintptr_t)to - (uintptr_t)from >= size)
    copy_upwards(to, from, size);
  else
    while (size--) ((char *)to)[size] = ((const char *)from)[size];
  return to;
}

int memcmp(const void *a, const void *b, size_t size) {
  for (const unsigned char *x = a, *y = b; size; size--, x++, y++)
    if (*x != *y) return *x - *y;
  return 0;
}

size_t strlen(const char *text) {
  size_t length = 0;
  while (text[length]) length++;
  return length;
}

char *strcpy(char *to, const char *from) { return memcpy(to, from, strlen(from) + 1); }

char *strncpy(char *to, const char *from, size_t size) {
  for (size_t i = 0; i < size; i++) to[i] = *from ? *from++ : '\0';
  return to;
}

char *strcat(char *to, const char *from) {
  strcpy(to + strlen(to), from);
  return to;
}

char *strchr(const char *text, int ch) {
  for (; *text != (char)ch; text++)
    if (!*text) return NULL;
  return (char *)text;
}

int strncmp(const char *a, const char *b, size_t size) {
  for (; size; size--, a++, b++)
    if (*a != *b || !*a) return (unsigned char)*a - (unsigned char)*b;
  return 0;
}

int strcmp(const char *a, const char *b) { return strncmp(a, b, SIZE_MAX); }
