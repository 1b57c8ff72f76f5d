/* The macros that course kernels expect. */
#ifndef KLIB_MACROS_H
#define KLIB_MACROS_H

#include <am.h>

/* The unit is a power of two. */
#define ROUNDDOWN(value, unit) ((uintptr_t)(value) & ~((uintptr_t)(unit)-1))
#define ROUNDUP(value, unit) ROUNDDOWN((uintptr_t)(value) + (unit)-1, unit)

#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))
#define RANGE(from, to) ((Area){(void *)(from), (void *)(to)})
#define IN_RANGE(pointer, area)                                                                    \
  ((area).start <= (void *)(pointer) && (void *)(pointer) < (area).end)

#define STRINGIFY(text) #text
#define TOSTRING(macro) STRINGIFY(macro)
#define KLIB_PASTE(a, b) a##b
#define CONCAT(a, b) KLIB_PASTE(a, b)

#undef static_assert
#define static_assert(condition) _Static_assert(condition, #condition)

#define putstr(text)                                                                               \
  do {                                                                                             \
    for (const char *klib_next = (text); *klib_next; klib_next++) putch(*klib_next);               \
  } while (0)

#define panic(message) am_panic(message, __FILE__, __LINE__)
#define panic_on(condition, message) ((condition) ? panic(message) : (void)0)

#endif
