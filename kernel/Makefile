# Builds and boots the kernel. mk/run.mk calls it from the top folder, with the user's settings.
# For the tests: KERNEL_PORT=course (no fence), KERNEL_BUILD (a folder), KERNEL_EXTRA (more sources)
# and KERNEL_PATIENCE (the seconds without progress that count as a hang).
include kernel/sources.mk

ARCH ?= x86_64-qemu
KERNEL_PORT ?= fence
KERNEL_BUILD ?= build/kernel
KERNEL_PATIENCE ?= 30

# A path is the user's text: it is never expanded, and reaches the shell through the environment.
override TRACE := $(value TRACE)
override DEBUG := $(or $(value DEBUG),0)
export TRACE
ifneq ($(TRACE),)
override mainargs := traces,$(value mainargs)
endif

kernel_debug.1 := -debug
kernel_port.course := -course
AM_BUILD = $(KERNEL_BUILD)/$(ARCH)$(SAN:%=-%)$(kernel_debug.$(DEBUG))$(kernel_port.$(KERNEL_PORT))
AM_SRCS := $(KERNEL_SOURCES) $(KERNEL_EXTRA)
AM_CFLAGS := $(KERNEL_FLAGS) $(if $(kernel_debug.$(DEBUG)),-DQUARRY_DEBUG=1) \
  $(if $(kernel_port.$(KERNEL_PORT)),-DKERNEL_COURSE_PORT)
AM_OBJS = $(AM_BUILD)/traces.o
# watch.py finds hangs, so a run may take as long as it needs.
AM_LIMIT ?= 86400
include abstract-machine/am.mk
$(call am_one_of,DEBUG,0 1)
$(call am_one_of,KERNEL_PORT,fence course)

.PHONY: boot
boot: am-check-run $(AM_IMAGE)
	@tools/setup.sh need python3
	@python3 kernel/watch.py $(KERNEL_PATIENCE) $(AM_HOME)/run.sh run $(AM_IMAGE)

# Builds for several machines may share the packer, and make it at the same time.
KERNEL_PACKER := build/kernel/pack
$(KERNEL_PACKER): tools/trace/pack.c harness/trace_reader.c $(wildcard harness/*.h)
	@tools/setup.sh need gcc libc6-dev zlib1g-dev
	@mkdir -p $(@D) && gcc -std=c11 -O2 -Wall -Wextra -Werror -Iharness $(filter %.c,$^) -lz \
	  -o $@.$$$$ && mv $@.$$$$ $@

KERNEL_RECORDED := build/kernel/recorded.bin
$(KERNEL_RECORDED): $(KERNEL_PACKER) $(patsubst %,bench/traces/%.trace.gz,spawn files net)
	@$^ >$@.$$$$ && mv $@.$$$$ $@

# Made on every run, since TRACE may name any file or a pipe, but replaced only if different.
$(AM_BUILD)/traces.bin: am-check am-check-run $(if $(TRACE),$(KERNEL_PACKER),$(KERNEL_RECORDED))
	@mkdir -p $(@D) && trap 'rm -f $@.new' EXIT && \
	  $(if $(TRACE),$(KERNEL_PACKER) "$$TRACE",cat $(KERNEL_RECORDED)) \
	  >$@.new && { cmp -s $@.new $@ || mv $@.new $@; }
	@size=$$(wc -c <$@); [ $(ARCH) = native ] || \
	  [ $$((2 * size)) -le "$$(numfmt --from=iec "$${mem:-128M}")" ] || { printf '%s\n' \
	  "$$TRACE: its events take $$((size >> 20)) MiB, over half of the machine: raise mem=" >&2; exit 1; }

$(AM_BUILD)/traces.o: kernel/src/packed_traces.S $(AM_BUILD)/traces.bin $(AM_BUILD)/layer.cmd
	@$(AM_COMPILE) -DPACKED_TRACES='"$(AM_BUILD)/traces.bin"' -c $< -o $@
