/* Keeps the code of alloc, core and quarry together, so that Port::caller can tell it by address. */
OVERWRITE_SECTIONS {
  .text.library : {
    library_start = .;
    *(.text.*5alloc* .text.*4core* .text.*___rustc* .text.*quarry*)
    library_end = .;
  }
}
