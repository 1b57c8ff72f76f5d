/* Private to the layer: what qemu/ and the two QEMU machines provide to one another. */
#ifndef AM_QEMU_H
#define AM_QEMU_H

/* Each CPU's share of am_stacks, lowest first: a guard page, the stack that it starts on, another
 * guard page, and the stack of its event handler. */
#define AM_STACK_SHARE 0x18000
#define AM_BOOT_STACK_TOP 0x10000
#define AM_STACK_COUNT 8

#ifndef __ASSEMBLER__
#include "../common/machine.h"

_Static_assert(AM_STACK_COUNT == AM_MAX_CPUS, "the entry code has a stack for each CPU");

extern char am_stacks[], am_image_end[];

static inline uintptr_t am_stack_share(int cpu) {
  return (uintptr_t)am_stacks + (uintptr_t)cpu * AM_STACK_SHARE;
}

/* From qemu/. */
void am_set_args(const char *args);
_Noreturn void am_run_main(void); /* on CPU 0, once am_cpus and the memory map are known */
_Noreturn void am_run_secondary(void);
Context *am_handle(int event, Context *context);
Context *am_place_context(Area stack, size_t size);
_Noreturn void am_run_thread(void (*entry)(void *), void *arg);
void am_join_fences(void); /* once this CPU can be poked, and before it runs the kernel */
bool am_all_online(void);
void am_answer_fences(void);
void am_map_memory(uint64_t *root, uint64_t (*entry)(uintptr_t address, bool table, bool large));

/* From each machine. */
void am_poke(int cpu);     /* makes it call am_answer_fences, even with interrupts off */
void am_uart_put(char ch); /* returns once it is out, so that halt loses nothing */

/* run.sh undoes this. It keeps every status apart from QEMU's own 0 and 1. */
static inline unsigned am_qemu_status(int status) { return 2 * status + 3; }
#endif

#endif
