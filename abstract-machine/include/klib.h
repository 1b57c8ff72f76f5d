/* The kernel's small C library. Every function may be called from any CPU and from a handler. */
#ifndef KLIB_H
#define KLIB_H

#include <am.h>
#include <stdarg.h>
#include <stddef.h>

void *memset(void *to, int byte, size_t size);
void *memcpy(void *to, const void *from, size_t size);
void *memmove(void *to, const void *from, size_t size);
int memcmp(const void *a, const void *b, size_t size);
size_t strlen(const char *text);
char *strcpy(char *to, const char *from);
char *strncpy(char *to, const char *from, size_t size);
char *strcat(char *to, const char *from);
char *strchr(const char *text, int ch);
int strcmp(const char *a, const char *b);
int strncmp(const char *a, const char *b, size_t size);

void srand(unsigned seed);
int rand(void); /* 0 to 32767 */
int abs(int value);
int atoi(const char *text);

/* C's flags, widths, precisions and sizes, with d i u o x X p c s and %. No floating point. */
#define KLIB_FORMAT(format, first) __attribute__((__format__(__printf__, format, first)))
int printf(const char *format, ...) KLIB_FORMAT(1, 2);
int sprintf(char *to, const char *format, ...) KLIB_FORMAT(2, 3);
int snprintf(char *to, size_t size, const char *format, ...) KLIB_FORMAT(3, 4);
int vprintf(const char *format, va_list args) KLIB_FORMAT(1, 0);
int vsprintf(char *to, const char *format, va_list args) KLIB_FORMAT(2, 0);
int vsnprintf(char *to, size_t size, const char *format, va_list args) KLIB_FORMAT(3, 0);

#undef assert
#ifdef NDEBUG
#define assert(condition) ((void)0)
#else
#define assert(condition)                                                                          \
  ((condition) ? (void)0 : am_panic("assertion failed: " #condition, __FILE__, __LINE__))
#endif

#endif
