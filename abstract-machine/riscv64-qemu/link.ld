/* The stacks start 2 MiB into RAM, above the firmware. */
AM_LOAD = 0x802c0000;
INCLUDE sections.ld
