/* What the course's x86-64 machine saves at a trap, in every edition. */
#pragma once

#define JUDGE_REGISTERS                                                                            \
  uint64_t rax, rbx, rcx, rdx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15;                \
  uint64_t rip, cs, rflags, rsp, ss, rsp0;

#define GPR1 rdi
#define GPR2 rsi
#define GPR3 rdx
#define GPR4 rcx
#define GPRx rax
