/* The least port: for a kernel with one CPU that never allocates in an interrupt handler. */
#include "quarry.h"

_Noreturn void kernel_panic(const char *message);

#define QUARRY_PORT_SINGLE_CPU 1
static inline unsigned quarry_port_cpu(void) { return 0; }
static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }
static inline _Noreturn void quarry_port_panic(const char *message) { kernel_panic(message); }
