/* The port is written in Rust: port.rs has these functions. build.rs defines the level's macro. */
#include <stdint.h>

unsigned quarry_port_cpu(void);
uintptr_t quarry_port_irq_save(void);
void quarry_port_irq_restore(uintptr_t state);
_Noreturn void quarry_port_panic(const char *message);
void quarry_port_fence(unsigned cpu);

#define QUARRY_PORT_HAS_RELAX 1
void quarry_port_relax(void);
