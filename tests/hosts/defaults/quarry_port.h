/* A port with no optional macro or, with -DFENCED, with a fence. One thread plays every CPU. */
#include <assert.h>
#include <stdint.h>

extern unsigned current_cpu, masked, port_calls;
_Noreturn void panic(const char *message);

static inline unsigned quarry_port_cpu(void) {
  assert(masked);
  return current_cpu;
}

static inline uintptr_t quarry_port_irq_save(void) {
  uintptr_t before = masked;
  port_calls++;
  masked = 1;
  return before;
}

static inline void quarry_port_irq_restore(uintptr_t state) { masked = (unsigned)state; }
static inline _Noreturn void quarry_port_panic(const char *message) { panic(message); }

#ifdef FENCED
#define QUARRY_PORT_HAS_FENCE 1
static inline void quarry_port_fence(unsigned cpu) { (void)cpu; }
#endif
