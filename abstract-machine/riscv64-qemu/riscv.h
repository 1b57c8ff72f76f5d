#ifndef AM_RISCV_H
#define AM_RISCV_H

#include "../qemu/qemu.h"

#define STATUS_SIE 0x2
#define STATUS_SPIE 0x20
#define STATUS_SPP 0x100
#define IRQ_POKE 0x2 /* bits of sie and sip */
#define IRQ_TIMER 0x20

#define CONTEXT_PC 0   /* in the place of x0 */
#define CONTEXT_SIE 32 /* in the place of tp, which stays with the CPU */
#define CONTEXT_SIZE 256

#ifndef __ASSEMBLER__
struct Context {
  uintptr_t pc, ra, unused_sp, gp, sie, t0, t1, t2, s0, s1, a0, a1, x12_to_x31[20];
};

_Static_assert(sizeof(Context) == CONTEXT_SIZE && offsetof(Context, sie) == CONTEXT_SIE,
               "traps.S saves register n in word n");

#define csr_write(operation, name, value)                                                          \
  __asm__ volatile(#operation " " #name ", %0" : : "r"((uintptr_t)(value)) : "memory")

struct riscv_machine {
  uint64_t timer_hz;
  uintptr_t harts[AM_MAX_CPUS];
};

extern struct riscv_machine am_machine;
extern uintptr_t am_hart_of[AM_MAX_CPUS];

void am_read_device_tree(const void *tree);
void am_init_uart(void);
#endif

#endif
