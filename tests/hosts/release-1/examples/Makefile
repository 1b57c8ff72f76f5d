# The kernels of docs/porting.md. After `make dist` in the folder above:
#   make run EXAMPLE=first|interrupts|fence|memory_map|cow [ARCH=riscv64-qemu]
EXAMPLE ?= first
ARCH ?= x86_64-qemu
examples := first interrupts fence memory_map cow
$(if $(filter $(examples),$(EXAMPLE)),,$(error EXAMPLE=$(EXAMPLE) is not one of: $(examples)))
$(if $(filter %-qemu,$(ARCH)),,$(error ARCH=$(ARCH) is not one of: x86_64-qemu riscv64-qemu))
$(if $(wildcard ../build/dist/quarry.c),,$(error run `make dist` in the folder above first))

# An example with no main.c, or no port, of its own builds on an earlier one's.
main := $(firstword $(wildcard $(EXAMPLE)/main.c) interrupts/main.c)
port := $(dir $(firstword $(wildcard $(EXAMPLE)/quarry_port.h) fence/quarry_port.h))

ifeq ($(EXAMPLE),memory_map)
mem ?= 4G
endif

AM_NAME := $(EXAMPLE)
AM_BUILD ?= ../build/examples/$(ARCH)
AM_SRCS := $(main) ../build/dist/quarry.c
AM_CFLAGS := -I../build/dist -I$(port)
include ../abstract-machine/am.mk
