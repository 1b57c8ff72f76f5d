/* The traces, and functions of known length to calibrate the count. Assembles for both machines. */
.macro embed name
  .section .rodata
\name\()_name: .asciz "\name"
  .balign 16
\name\()_start: .incbin "build/bench/\name\().events"
\name\()_end:
  .data
  .quad \name\()_name, \name\()_start, \name\()_end
.endm

  .data
  .balign 8
  .globl embedded_files
embedded_files:
  embed spawn
  embed files
  embed net
  .quad 0, 0, 0

  .text
  .globl alloc_of_10, free_of_10, alloc_of_1, free_of_1
alloc_of_10:
free_of_10:
  .rept 9
  nop
  .endr
alloc_of_1:
free_of_1:
  ret
