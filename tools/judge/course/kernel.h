/* The modules of the allocator's lab, for a pmm.c that comes alone. */
#pragma once

#include <am.h>

#define MODULE(name)                                                                               \
  extern struct mod_##name##_t *name;                                                              \
  typedef struct mod_##name##_t mod_##name##_t;                                                    \
  struct mod_##name##_t

#define MODULE_DEF(name)                                                                           \
  extern struct mod_##name##_t __##name##_obj;                                                     \
  struct mod_##name##_t *name = &__##name##_obj, __##name##_obj

MODULE(os) { void (*init)(), (*run)(); };

MODULE(pmm) {
  void (*init)();
  void *(*alloc)(size_t size);
  void (*free)(void *block);
};
