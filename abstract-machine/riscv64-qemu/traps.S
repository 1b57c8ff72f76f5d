/* Interrupts and yields save a Context on the stack that they find. */
#include "riscv.h"

/* All but sp, which is where the Context lies, and tp. */
.macro each_register operation
	.irp n, 1,3,5,6,7,8,9,10,11,12,13,14,15,16,17,18,19,20,21,22,23,24,25,26,27,28,29,30,31
	\operation x\n, 8 * \n(sp)
	.endr
.endm

.macro save_context
	addi sp, sp, -CONTEXT_SIZE
	each_register sd
	csrr t0, sepc
	sd t0, CONTEXT_PC(sp)
	csrr t0, sie
	sd t0, CONTEXT_SIE(sp)
.endm

	.text
	.balign 4
	.globl am_trap_entry, yield
am_trap_entry:
	csrw sscratch, t0
	csrr t0, scause
	bgez t0, exception
	csrr t0, sscratch
	save_context
	csrr t0, scause
	andi t0, t0, 4 /* the timer is 5, and a poke 1 */
	lla s1, am_on_tick
	bnez t0, event
	call am_on_poke
	j resume

yield:
	csrci sstatus, STATUS_SIE
	csrw sepc, ra
	save_context
	lla s1, am_on_yield

/* The kernel's handler must be off the thread's stack before it lets that thread go. It runs with
 * the timer masked, but open to pokes. */
event:
	mv a0, sp
	addi t0, tp, 1
	li t1, AM_STACK_SHARE
	mul t0, t0, t1
	lla sp, am_stacks
	add sp, sp, t0
	li s0, 0
	csrwi sie, IRQ_POKE
	csrsi sstatus, STATUS_SIE
	jalr s1
	csrci sstatus, STATUS_SIE
	mv sp, a0
resume:
	ld t0, CONTEXT_PC(sp)
	csrw sepc, t0
	ld t0, CONTEXT_SIE(sp)
	csrw sie, t0
	li t0, STATUS_SPP | STATUS_SPIE
	csrs sstatus, t0
	each_register ld
	addi sp, sp, CONTEXT_SIZE
	sret

/* On a stack of its own, so that a stack overflow is reported too. */
exception:
	addi t0, tp, 1
	slli t0, t0, 12
	lla sp, exception_stacks
	add sp, sp, t0
	csrr a0, scause
	csrr a1, stval
	csrr a2, sepc
	mv a3, s0
	mv a4, ra
	call am_on_exception

	.bss
	.balign 16
exception_stacks:
	.space AM_STACK_COUNT << 12
