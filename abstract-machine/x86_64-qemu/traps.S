/* Every vector saves a Context on the stack that it finds, and resumes the one that C returns. */
#include "x86.h"

#define CONTEXT_VECTOR (15 * 8)
#define WITH_ERROR_CODE 0x60227d00 /* a bit for each exception that pushes one */

	.text
	.balign VECTOR_STUB_SIZE
	.globl am_vectors
am_vectors:
	.set vector, 0
	.rept 256
	.balign VECTOR_STUB_SIZE
	.if vector >= 32 || (WITH_ERROR_CODE >> (vector & 31)) & 1 == 0
	push $0
	.endif
	push $vector
	jmp trap
	.set vector, vector + 1
	.endr

trap:
	.irp register, rax, rcx, rdx, rbx, rbp, rsi, rdi, r8, r9, r10, r11, r12, r13, r14, r15
	push %\register
	.endr
	cld
	mov %rsp, %rdi
	/* The kernel's handler must be off the thread's stack before it lets that thread go. */
	mov CONTEXT_VECTOR(%rsp), %eax
	sub $VECTOR_TICK, %eax
	cmp $VECTOR_YIELD - VECTOR_TICK, %eax
	ja 1f
	mov %gs:8, %rsp
	xor %ebp, %ebp
1:	call am_trap
	mov %rax, %rsp
	.irp register, r15, r14, r13, r12, r11, r10, r9, r8, rdi, rsi, rbp, rbx, rdx, rcx, rax
	pop %\register
	.endr
	add $16, %rsp
	iretq
