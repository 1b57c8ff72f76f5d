/* The kernel's modules, in the course's form: MODULE declares one, and MODULE_DEF fills it in. */
#ifndef KERNEL_H
#define KERNEL_H

#include <am.h>

#define MODULE(name)                                                                               \
  typedef struct mod_##name##_t mod_##name##_t;                                                    \
  extern mod_##name##_t *name;                                                                     \
  struct mod_##name##_t

#define MODULE_DEF(name)                                                                           \
  extern mod_##name##_t name##_module;                                                             \
  mod_##name##_t *name = &name##_module;                                                           \
  mod_##name##_t name##_module

MODULE(os) {
  void (*init)(void); /* on CPU 0, before the others start */
  void (*run)(void);  /* on every CPU */
};

MODULE(pmm) {
  void (*init)(void);
  void *(*alloc)(size_t size);
  void (*free)(void *block);
};

extern const char *mainargs; /* the command line */

#endif
