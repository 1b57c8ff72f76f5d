# Run from the project's root, after `make bench-events`.
AM_NAME := icount
AM_BUILD = build/bench/$(ARCH)
AM_SRCS := kernel/framework/main.c kernel/src/pmm.c $(wildcard bench/kernel/*.[cS]) \
  $(patsubst %,bench/worker/%.c,workload synthetic crowded traces caches many_caches)
AM_CFLAGS := -Ikernel/framework -Ikernel/include -Iports/course -Iinclude -Isrc -Iharness
# The kernel has a workload.h of its own.
AM_CFLAGS += -iquote bench/worker
include abstract-machine/am.mk

$(call am_object,bench/kernel/embedded.S): $(wildcard build/bench/*.events)
