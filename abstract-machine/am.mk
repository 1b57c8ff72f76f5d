# Builds and runs one program on the abstract machine. Include it from a makefile of the program's
# own, or call it with `make -f`.
#
# Targets:
#   image, run
#   debug               starts it stopped, under QEMU's gdb stub on 127.0.0.1
#   compiler            prints the compile command
#
# Settings of the build:
#   ARCH                x86_64-qemu (the default), riscv64-qemu or native
#   SAN                 native only: thread, or address, which brings UBSan too
#   AM_CC               native only: gcc (the default) or clang
#   AM_SRCS, AM_OBJS    C and assembly sources; objects that were built elsewhere
#   AM_CFLAGS           for those sources, after -O2 -g -Wall -Wextra -Werror (and clang's -Wcomma)
#   AM_LDFLAGS          for the link
#   AM_NAME, AM_BUILD   the image is AM_BUILD/AM_NAME.elf, by default build/kernel/ARCH/kernel.elf
#
# Settings of a run, which need no rebuild:
#   smp                 1 to 8 CPUs, which may outnumber the host's cores; 4 by default
#   mem                 64M to 4096M, or 1G to 4G; 128M by default
#   mainargs            main's argument: any text of up to 1,023 bytes
#   AM_LIMIT            the time limit in seconds; 120 by default
#   AM_QEMU_FLAGS       more flags for QEMU, such as -icount shift=0 for am_instructions
#   AM_GDB_PORT         1234 by default
MAKEFLAGS += --no-builtin-rules --no-print-directory
.DELETE_ON_ERROR:
include $(dir $(lastword $(MAKEFILE_LIST)))flags.mk
include $(AM_HOME)/spelling.mk
# Only a warning: the program's own makefile may have a use for such a name.
$(call am_check_spelling,warning,ARCH SAN smp mem mainargs)

ARCH ?= x86_64-qemu
AM_NAME ?= kernel
AM_BUILD ?= build/$(AM_NAME)/$(ARCH)$(SAN:%=-%)
AM_IMAGE := $(AM_BUILD)/$(AM_NAME).elf

# What a user types is never expanded, and reaches run.sh through the environment alone.
$(foreach name,ARCH SAN smp mem mainargs,$(eval override $(name) := $$(value $(name))))
export ARCH SAN smp mem mainargs AM_LIMIT AM_QEMU_FLAGS AM_GDB_PORT

am_one_of = $(if $(and $(filter 1,$(words $($(1)))),$(filter $(2),$($(1)))),, \
  $(error $(1)=$($(1)) is not one of: $(2)))
$(call am_one_of,ARCH,$(AM_ARCHS))
ifneq ($(SAN),)
$(call am_one_of,SAN,thread address)
$(if $(filter native,$(ARCH)),,$(error SAN=$(SAN) needs ARCH=native))
endif

ifeq ($(ARCH),native)
AM_CC ?= gcc
am_packages := $(filter gcc clang,$(AM_CC)) libc6-dev
am_layer := $(filter-out %/string.c,$(wildcard $(AM_HOME)/klib/*.c))
am_ldflags := -no-pie -pthread -Wl,--wrap=main
else
am_layer := $(wildcard $(AM_HOME)/klib/*.c $(AM_HOME)/qemu/*.c)
am_scripts := $(AM_HOME)/$(ARCH)/link.ld $(AM_HOME)/qemu/sections.ld
am_ldflags := -nostdlib -static -L$(AM_HOME)/qemu -T $(AM_HOME)/$(ARCH)/link.ld
endif
ifeq ($(ARCH),x86_64-qemu)
am_cc := clang
am_ld := ld.lld
am_packages := clang lld
else ifeq ($(ARCH),riscv64-qemu)
am_cc := riscv64-linux-gnu-gcc
am_ld := $(am_cc) -march=rv64imac -mabi=lp64 -no-pie -Wl,--build-id=none
am_packages := gcc-riscv64-linux-gnu
endif
am_layer += $(wildcard $(AM_HOME)/common/*.c $(AM_HOME)/$(ARCH)/*.[cS])

am_sanitize.thread := -fsanitize=thread
am_sanitize.address := -fsanitize=address,undefined -fno-sanitize-recover=all
am_cc ?= $(AM_CC)
am_ld ?= $(am_cc) $(am_sanitize.$(SAN))

AM_COMPILE := $(am_cc) $(call am_cflags,$(ARCH)) -O2 -g -fno-pie -fno-stack-protector \
  -fno-omit-frame-pointer -U_FORTIFY_SOURCE $(am_sanitize.$(SAN))
am_command.layer = $(AM_COMPILE) -Wall -Wextra -Werror $(if $(filter clang%,$(am_cc)),-Wcomma)
am_command.program = $(am_command.layer) $(AM_CFLAGS)
am_command.link = $(am_ld) $(am_ldflags) $(am_objects) $(AM_LDFLAGS)

# A source's whole path names its object, with ".." disguised so that it stays in the build folder.
am_object = $(AM_BUILD)/program/$(subst ..,__,$(1)).o
am_layer_objects := $(am_layer:$(AM_HOME)/%=$(AM_BUILD)/layer/%.o)
am_program_objects := $(foreach source,$(AM_SRCS),$(call am_object,$(source)))
am_objects := $(am_layer_objects) $(am_program_objects) $(AM_OBJS)
am_quote = '$(subst ','\'',$(1))'

.PHONY: image run debug compiler am-check am-check-run
image: $(AM_IMAGE)

run: am-check-run $(AM_IMAGE)
	@$(AM_HOME)/run.sh run $(AM_IMAGE)

debug: am-check-run $(AM_IMAGE)
	@$(AM_HOME)/run.sh debug $(AM_IMAGE)

compiler: am-check
	@printf '%s\n' $(call am_quote,$(subst \",",$(AM_COMPILE)))

am-check-run:
	@$(AM_HOME)/run.sh check

am-check: $(if $(filter run debug,$(MAKECMDGOALS)),am-check-run)
	@$(AM_HOME)/../tools/setup.sh need $(am_packages)

# Each step's command is kept in a file that changes only when the command does.
$(addprefix $(AM_BUILD)/,layer.cmd program.cmd link.cmd): $(AM_BUILD)/%.cmd: am-check
	@mkdir -p $(@D); command=$(call am_quote,$(am_command.$*)); \
	  [ "$$command" = "$$(cat $@ 2>/dev/null)" ] || printf '%s\n' "$$command" >$@

$(AM_BUILD)/layer/%.o: $(AM_HOME)/% $(AM_BUILD)/layer.cmd
	@mkdir -p $(@D) && $(am_command.layer) -MMD -MP -c $< -o $@

define am_program_rule
$(call am_object,$(1)): $(1) $(AM_BUILD)/program.cmd
	@mkdir -p $$(@D) && $$(am_command.program) -MMD -MP -c $(1) -o $$@
endef
$(foreach source,$(AM_SRCS),$(eval $(call am_program_rule,$(source))))

$(AM_IMAGE): $(am_objects) $(am_scripts) $(AM_BUILD)/link.cmd
	@$(am_command.link) -o $@

-include $(patsubst %.o,%.d,$(am_layer_objects) $(am_program_objects))
