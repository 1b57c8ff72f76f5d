/* The traces that this image replays, as tools/trace/pack.c wrote them. */
  .section .rodata
  .balign 16
  .globl packed_traces
packed_traces:
  .incbin PACKED_TRACES

  .section .note.GNU-stack, "", %progbits
