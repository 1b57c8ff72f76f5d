# The kernels of docs/porting.md. After `make dist` in the folder above:
#   make run EXAMPLE=NAME [ARCH=riscv64-qemu]
EXAMPLE ?= first
ARCH ?= x86_64-qemu
examples := first single_cpu unique_cpus interrupts fence memory_map objects host_pages cow \
  only_allocator early_boot numa
$(if $(filter $(examples),$(EXAMPLE)),,$(error EXAMPLE=$(EXAMPLE) is not one of: $(examples)))
$(if $(filter %-qemu,$(ARCH)),,$(error ARCH=$(ARCH) is not one of: x86_64-qemu riscv64-qemu))
$(if $(wildcard ../build/dist/quarry.c),,$(error run `make dist` in the folder above first))

# An example with no kernel of its own boots that of interrupts/, and one with no port takes
# that of unique_cpus/.
kernel := $(if $(wildcard $(EXAMPLE)/main.c),$(EXAMPLE),interrupts)
port := $(if $(wildcard $(EXAMPLE)/quarry_port.h),$(EXAMPLE),unique_cpus)

ifeq ($(EXAMPLE),single_cpu)
smp ?= 1
endif
ifeq ($(EXAMPLE),memory_map)
mem ?= 4G
endif

arch_file := $(if $(filter x86_64-qemu,$(ARCH)),x86.c,riscv.c)
AM_NAME := $(EXAMPLE)
AM_BUILD ?= ../build/examples/$(ARCH)
AM_SRCS := $(filter-out %/x86.c %/riscv.c,$(wildcard $(kernel)/*.c)) \
  $(wildcard $(kernel)/$(arch_file) $(port)/$(arch_file)) ../build/dist/quarry.c
AM_CFLAGS := -I. -I../build/dist -I$(port)
include ../abstract-machine/am.mk
