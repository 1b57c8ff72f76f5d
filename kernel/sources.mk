# The kernel's sources and flags, for its build and for the linter.
KERNEL_SOURCES := $(wildcard kernel/framework/*.c kernel/src/*.c kernel/src/workloads/*.c) \
  harness/checker.c
KERNEL_FLAGS := -Ikernel/include -Ikernel/framework -Iharness -Iinclude -Isrc -Iports/course \
  -DQR_INSPECT
