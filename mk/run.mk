# The kernel: booting it, soaking it, and its tests. kernel/Makefile reads the settings.
include kernel/sources.mk

# Make would expand a path from the command line whenever it starts a recipe.
override TRACE := $(value TRACE)
export TRACE

RUN_MAKE = $(MAKE) -f kernel/Makefile $(if $(filter -j%,$(MAKEFLAGS)),,-j$$(nproc))

.PHONY: run debug soak
run debug soak: | $(filter setup,$(MAKECMDGOALS))

## run: boot the kernel, and check every block of its workloads
##   [ARCH=x86_64-qemu|riscv64-qemu|native] [smp=4] [mem=128M] [mainargs=WORKLOAD]
##   [TRACE=trace or log] [SAN=thread|address] [DEBUG=1]
run:
	+@$(RUN_MAKE) boot

## debug: start the same kernel stopped, under QEMU's gdb stub on 127.0.0.1:1234
debug:
	+@$(RUN_MAKE) debug

RUN_SOAK_OPERATIONS := 1000000000
RUN_SOAK_SECONDS := 600
RUN_SOAK_ARCHS = $(if $(filter-out undefined file,$(origin ARCH)),"$$ARCH", \
  native x86_64-qemu riscv64-qemu)

## soak: a billion operations natively, and ten minutes on each QEMU machine, on 8 CPUs
##   [ARCH=one machine]
soak:
	+@for arch in $(RUN_SOAK_ARCHS); do \
	  length=0:$(RUN_SOAK_SECONDS); [ "$$arch" != native ] || length=$(RUN_SOAK_OPERATIONS):0; \
	  $(RUN_MAKE) boot ARCH="$$arch" $(if $(smp),,smp=8) mainargs=soak:$$length TRACE= || exit; \
	done

SUITES += suite-kernel
TIDY += tidy-kernel tidy-only-allocator
.PHONY: suite-kernel tidy-kernel tidy-only-allocator

suite-kernel:
	$(call need,python3)
	@$(PYTHON_SUITE) tests/kernel/boots.py

tidy-kernel:
	$(call tidy,$(filter kernel/%,$(KERNEL_SOURCES)) tests/kernel/faulty_pmm.c, \
	  $(call am_tidy_flags,x86_64-qemu) $(KERNEL_FLAGS))

# mk/hosts.mk lints each example's main.c.
tidy-only-allocator:
	$(call tidy,$(filter-out %/main.c,$(wildcard examples/only_allocator/*.c)), \
	  $(call am_tidy_flags,x86_64-qemu) -Iinclude -Iexamples)
