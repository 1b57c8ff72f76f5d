/* Every hart enters here, with its id in a0; the first also has the device tree in a1. They are
 * numbered as they arrive: OpenSBI 1.1 can start a hart before it has stored that hart's argument. */
#include "riscv.h"

	.section .text.start, "ax"
	.globl _start
_start:
	lla t0, arrivals
	li t1, 1
	amoadd.w.aqrl tp, t1, (t0)
	li t0, AM_STACK_SHARE
	mul t0, t0, tp
	lla sp, am_stacks + AM_BOOT_STACK_TOP
	add sp, sp, t0
	bnez tp, 2f
	lla t0, am_bss_start
	lla t1, am_bss_end
1:	sd zero, (t0)
	addi t0, t0, 8
	bltu t0, t1, 1b
2:	lla t0, am_trap_entry
	csrw stvec, t0
	li s0, 0
	call am_boot

	.data
	.balign 4
arrivals:
	.word 0
