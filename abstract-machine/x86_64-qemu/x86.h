#ifndef AM_X86_H
#define AM_X86_H

#include "../qemu/qemu.h"

#define SEGMENT_CODE32 0x08
#define SEGMENT_CODE64 0x10
#define SEGMENT_DATA 0x18
#define SEGMENT_TSS 0x20

#define TRAMPOLINE 0x1000 /* the page where the other CPUs start */

#define VECTOR_NMI 2
#define VECTOR_TICK 32
#define VECTOR_YIELD 33
#define VECTOR_NAP 0xf0 /* a priority class above the tick's */
#define VECTOR_SPURIOUS 0xff
#define VECTOR_STUB_SIZE 16

#ifndef __ASSEMBLER__
/* In the order that traps.S pushes them. */
struct Context {
  uint64_t r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rbx, rdx, rcx, rax;
  uint64_t vector, error, rip, cs, rflags, rsp, ss;
};

static inline void out8(uint16_t port, uint8_t value) {
  __asm__ volatile("outb %0, %1" : : "a"(value), "Nd"(port));
}

static inline uint8_t in8(uint16_t port) {
  uint8_t value;
  __asm__ volatile("inb %1, %0" : "=a"(value) : "Nd"(port));
  return value;
}

struct pvh_start;
struct x86_devices {
  uintptr_t apic, hpet;
};

struct x86_devices am_read_firmware(const struct pvh_start *start);
void am_init_devices(struct x86_devices found);
void am_init_apic(void);
void am_end_interrupt(void);
void am_end_tick(void);
void am_init_traps(int number);
#endif

#endif
