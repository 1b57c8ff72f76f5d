/* The parentheses that seem to be missing here are missing on purpose. */
#pragma once

/* The cast takes only the value's first operand, so `table + n` adds n bytes. The mask has the
 * unit's type, so an unsigned int clears the upper half of an address. */
#define ROUNDDOWN(value, unit) (~((unit)-1) & ((uintptr_t)value))
#define ROUNDUP(value, unit) (~((unit)-1) & (((uintptr_t)value) + (unit)-1))

#define LENGTH(array) (sizeof(array) / sizeof *(array))
#define IN_RANGE(pointer, area) ((pointer) >= (area).start && (pointer) < (area).end)

#define STRINGIFY(text) #text
#define TOSTRING(macro) STRINGIFY(macro)
#define _CONCAT(left, right) left##right
#define CONCAT(left, right) _CONCAT(left, right)

/* It declares an array, so it is no use inside a struct. */
#define static_assert(fact)                                                                        \
  __attribute__((unused)) static char CONCAT(_static_assert_, __LINE__)[(fact) ? 1 : -1]

#if JUDGE_YEAR == 2020
#include <am.h>

/* A byte: 256 is false. */
typedef uint8_t bool;
#define false 0
#define true 1

#define RANGE(from, to) ((_Area){(void *)(from), (void *)(to)})

static inline void *upcast(uint32_t address) { return (void *)(uintptr_t)address; }

static inline void putstr(const char *text) {
  for (; *text; text++) _putc(*text);
}
#else
#define RANGE(from, to) ((Area){(void *)(from), (void *)(to)})

/* Its variable hides any `p` in the argument. */
#define putstr(text)                                                                               \
  ({                                                                                               \
    const char *p = text;                                                                          \
    while (*p) putch(*p++);                                                                        \
  })

#define io_read(device)                                                                            \
  ({                                                                                               \
    device##_T judge_value;                                                                        \
    ioe_read(device, &judge_value);                                                                \
    judge_value;                                                                                   \
  })
#define io_write(device, ...) ioe_write(device, &(device##_T){__VA_ARGS__})
#endif

#define panic_on(condition, message)                                                               \
  ({                                                                                               \
    if (condition) {                                                                               \
      putstr("AM Panic: ");                                                                        \
      putstr(message);                                                                             \
      putstr(" @ " __FILE__ ":" TOSTRING(__LINE__) "  \n");                                        \
      JUDGE_HALT(1);                                                                               \
    }                                                                                              \
  })
#define panic(message) panic_on(1, message)
