/* All the ways out of the core: the calls that -fsanitize=thread puts in, and the port. An atomic
 * operation that has no hook here fails to link. */
#include "sim.h"

#include "quarry.h"
#include "quarry_port.h"

#define NOTE_PC() (sim_pc = __builtin_return_address(0))

/* The note comes last: other CPUs leave theirs meanwhile. */
#define STEP()                                                                                     \
  do {                                                                                             \
    sim_step();                                                                                    \
    NOTE_PC();                                                                                     \
  } while (0)

void __tsan_init(void) {}

void __tsan_read_range(const void *address, size_t size) {
  NOTE_PC();
  memory_access(address, size, false);
}

void __tsan_write_range(const void *address, size_t size) {
  NOTE_PC();
  memory_access(address, size, true);
}

#define PLAIN_HOOKS(size)                                                                          \
  void __tsan_read##size(const void *address) {                                                    \
    NOTE_PC();                                                                                     \
    memory_access(address, size, false);                                                           \
  }                                                                                                \
  void __tsan_write##size(const void *address) {                                                   \
    NOTE_PC();                                                                                     \
    memory_access(address, size, true);                                                            \
  }

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)

#define ATOMIC_HOOKS(bits)                                                                         \
  uint##bits##_t __tsan_atomic##bits##_load(const void *address, int order) {                      \
    STEP();                                                                                        \
    return (uint##bits##_t)memory_load(address, bits / 8, order);                                  \
  }                                                                                                \
  void __tsan_atomic##bits##_store(void *address, uint##bits##_t value, int order) {               \
    STEP();                                                                                        \
    memory_store(address, bits / 8, value, order);                                                 \
  }

ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)

/* It takes a lock or a pin, for which an interrupt handler on this CPU would wait for ever. */
bool __tsan_atomic32_compare_exchange_strong(void *address, uint32_t *expected, uint32_t desired,
                                             int order, int failure_order) {
  STEP();
  require(port_masked[sim_cpu]);
  uint64_t value = *expected;
  const bool swapped = memory_cas(address, sizeof desired, &value, desired, order, failure_order);
  *expected = (uint32_t)value;
  return swapped;
}

void __tsan_atomic_thread_fence(int order) { memory_fence(order); }
void __tsan_atomic_signal_fence(int order) { (void)order; }

#if defined(TEST_FENCE) || defined(TEST_UNIQUE)
const bool port_may_share = false;
#else
const bool port_may_share = true;
#endif

bool port_fence_is_broken;
unsigned port_masked[SIM_CPUS];

unsigned quarry_port_cpu(void) {
  require(port_masked[sim_cpu]);
  return sim_cpu;
}

uintptr_t quarry_port_irq_save(void) { return port_masked[sim_cpu]++; }
void quarry_port_irq_restore(uintptr_t state) { require(state == --port_masked[sim_cpu]); }
void quarry_port_panic(const char *message) { sim_fail("panic: %s", message); }

void quarry_port_relax(void) {
  NOTE_PC();
  sim_spin();
}

/* It fences no more than it is asked to, and each CPU at a moment of its own. */
void quarry_port_fence(unsigned cpu) {
  require(port_masked[sim_cpu]);
  for (unsigned target = 0; target < SIM_CPUS && !port_fence_is_broken; target++) {
    if (cpu != target && cpu != QUARRY_EVERY_CPU) continue;
    STEP();
    if (sim_tracing) sim_trace("fence", NULL, target);
    memory_fence_with(target);
  }
}
