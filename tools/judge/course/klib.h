/* The course's C library. The judge supplies what students must write, and klib.c the rest. */
#pragma once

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
int strcmp(const char *a, const char *b);
int strncmp(const char *a, const char *b, size_t size);

void srand(unsigned seed);
int rand(void), abs(int value), atoi(const char *text);
void *malloc(size_t size);
void free(void *block);

int printf(const char *format, ...);
int sprintf(char *to, const char *format, ...);
int snprintf(char *to, size_t size, const char *format, ...);
int vsprintf(char *to, const char *format, va_list args);
int vsnprintf(char *to, size_t size, const char *format, va_list args);

#if JUDGE_YEAR != 2022
char *strchr(const char *text, int ch), *strrchr(const char *text, int ch);
#endif

#if JUDGE_YEAR == 2025
#include <klib-macros.h>

long strtol(const char *text, char **end, int base);
long long strtoll(const char *text, char **end, int base);
unsigned long strtoul(const char *text, char **end, int base);
unsigned long long strtoull(const char *text, char **end, int base);
void *calloc(size_t count, size_t size), *realloc(void *block, size_t size);
void exit(int status);
int vprintf(const char *format, va_list args);

int isalnum(int), isalpha(int), iscntrl(int), isdigit(int), isgraph(int), islower(int);
int isprint(int), ispunct(int), isspace(int), isupper(int), isxdigit(int);
int tolower(int), toupper(int);
#endif

#ifdef NDEBUG
#define assert(fact) ((void)0)
#elif JUDGE_YEAR == 2025
#define assert(fact) panic_on(!(fact), "Assertion `" TOSTRING(fact) "' failed")
#else
#define assert(fact)                                                                               \
  ({                                                                                               \
    if (!(fact)) printf("Assertion fail at %s:%d\n", __FILE__, __LINE__), JUDGE_HALT(1);           \
  })
#endif
