/* As much of the course's common.h as a pmm.c needs to build against machine.c. */
#ifndef BENCH_COMMON_H
#define BENCH_COMMON_H

#include <am.h>

struct pmm_module {
  void (*init)(void);
  void *(*alloc)(size_t size);
  void (*free)(void *block);
};

#define MODULE_DEF(name) const struct name##_module name##_module
extern MODULE_DEF(pmm);

#endif
