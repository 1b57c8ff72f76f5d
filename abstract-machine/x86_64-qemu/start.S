/* From the PVH entry (CPU 0) or a start-up IPI (the others) to C, in long mode. */
#include "x86.h"

#define CR0_PROTECTED 0x11
#define CR0_PAGING 0x80000000
#define CR4_PAE 0x20
#define MSR_EFER 0xc0000080
#define EFER_LONG_MODE 0x100

	.section .note.pvh, "a", @note
	.balign 4
	.long 4, 8, 18 /* XEN_ELFNOTE_PHYS32_ENTRY */
	.asciz "Xen"
	.quad _start

	.section .text.start, "ax"
	.code32
	.globl _start
_start: /* %ebx points to the firmware's information. */
	cld
	mov $am_bss_start, %edi
	mov $am_bss_end, %ecx
	sub %edi, %ecx
	shr $2, %ecx
	xor %eax, %eax
	rep stosl
	lgdt gdt_pointer

protected_mode:
	mov $SEGMENT_DATA, %eax
	mov %eax, %ds
	mov %eax, %es
	mov %eax, %ss
	mov $CR4_PAE, %eax
	mov %eax, %cr4
	mov $level4, %eax
	mov %eax, %cr3
	mov $MSR_EFER, %ecx
	rdmsr
	or $EFER_LONG_MODE, %eax
	wrmsr
	mov $CR0_PAGING | CR0_PROTECTED, %eax
	mov %eax, %cr0
	ljmp $SEGMENT_CODE64, $long_mode

	.code64
long_mode: /* CPUs are numbered as they arrive. */
	mov $1, %edi
	lock xadd %edi, arrivals(%rip)
	cmp $AM_STACK_COUNT, %edi
	jae 1f
	imul $AM_STACK_SHARE, %edi, %esp
	add $am_stacks + AM_BOOT_STACK_TOP, %esp
	mov %ebx, %esi
	xor %ebp, %ebp
	call am_boot
1:	hlt
	jmp 1b

/* Runs from a copy at TRAMPOLINE. */
	.code16
	.globl am_trampoline, am_trampoline_end
am_trampoline:
	lgdtl %cs:gdt_pointer - am_trampoline
	mov $CR0_PROTECTED, %eax
	mov %eax, %cr0
	ljmpl $SEGMENT_CODE32, $protected_mode
gdt_pointer:
	.word SEGMENT_TSS + 16 * AM_STACK_COUNT - 1
	.long am_gdt
am_trampoline_end:

	.data
	.balign 4096
/* The first 4 GiB, until am_map_memory fills am_level3 anew. */
level4:
	.quad am_level3 + 3
	.balign 4096
	.globl am_level3
am_level3:
	.irp gigabyte, 0, 1, 2, 3
	.quad level2 + 4096 * \gigabyte + 3
	.endr
	.balign 4096
level2:
	.set page, 0
	.rept 2048
	.quad page << 21 | 0x83
	.set page, page + 1
	.endr

	.globl am_gdt
am_gdt:
	.quad 0, 0x00cf9b000000ffff, 0x00af9b000000ffff, 0x00cf93000000ffff
	.fill 2 * AM_STACK_COUNT, 8, 0
arrivals:
	.long 0
