/* The layout of an image, from the address in AM_LOAD. The stacks lie just below it. */
ENTRY(_start)
am_stacks = AM_LOAD - 8 * 0x18000;

SECTIONS {
  . = AM_LOAD;
  __executable_start = .;
  .text : { *(.text.start) *(.text .text.*) }
  etext = .;
  .note : { *(.note.pvh) }
  .rodata : { *(.rodata .rodata.* .srodata .srodata.*) }
  /* QEMU slows down when it sees stores to a page that holds code. */
  . = ALIGN(4096);
  .data : { *(.data .data.* .sdata .sdata.* .got .got.*) }
  .bss : ALIGN(8) {
    am_bss_start = .;
    *(.sbss .sbss.* .bss .bss.* COMMON)
    . = ALIGN(8);
    am_bss_end = .;
  }
  am_image_end = .;
  /DISCARD/ : { *(.eh_frame .comment .note.GNU-stack) }
}
