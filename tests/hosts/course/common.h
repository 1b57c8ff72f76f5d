/* A stand-in for the course's common.h: its modules, and the macros that a drop-in must survive.
 * klib's functions are left out, since as handed out they only panic. */
#include <am.h>

#define MODULE_DEF(name)                                                                           \
  extern struct name##_module name##_functions;                                                    \
  struct name##_module *name = &name##_functions;                                                  \
  struct name##_module name##_functions

extern struct os_module {
  void (*init)();
  void (*run)();
} * os;

extern struct pmm_module {
  void (*init)();
  void *(*alloc)(size_t size);
  void (*free)(void *ptr);
} * pmm;

#define TAKEN_BY_THE_HOST @
#define panic(text) TAKEN_BY_THE_HOST
#define panic_on(fact, text) TAKEN_BY_THE_HOST
#define assert(fact) TAKEN_BY_THE_HOST
#define static_assert(fact) TAKEN_BY_THE_HOST
#define putstr(text) TAKEN_BY_THE_HOST
#define ROUNDUP(value, unit) TAKEN_BY_THE_HOST
#define ROUNDDOWN(value, unit) TAKEN_BY_THE_HOST
#define LENGTH(array) TAKEN_BY_THE_HOST
#define RANGE(from, to) TAKEN_BY_THE_HOST
#define IN_RANGE(address, area) TAKEN_BY_THE_HOST
#define STRINGIFY(text) TAKEN_BY_THE_HOST
#define TOSTRING(text) TAKEN_BY_THE_HOST
#define CONCAT(left, right) TAKEN_BY_THE_HOST
