/* The stacks start at 1 MiB. */
AM_LOAD = 0x1c0000;
INCLUDE sections.ld
