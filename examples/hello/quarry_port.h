/* quarry_port.h, for one CPU with no interrupts */
#include <stdio.h>
#include <stdlib.h>

#define QUARRY_PORT_SINGLE_CPU 1
static inline unsigned quarry_port_cpu(void) { return 0; }
static inline uintptr_t quarry_port_irq_save(void) { return 0; }
static inline void quarry_port_irq_restore(uintptr_t state) { (void)state; }
static inline _Noreturn void quarry_port_panic(const char *message) {
  puts(message);
  exit(1);
}
