# How code is compiled for each machine. `$(call am_cflags,ARCH)` is for the machine's compiler, and
# `$(call am_tidy_flags,ARCH)` for clang's tools.
AM_HOME := $(patsubst %/,%,$(dir $(lastword $(MAKEFILE_LIST))))
AM_ARCHS := x86_64-qemu riscv64-qemu native

am_flags.native :=
am_flags.x86_64-qemu := --target=x86_64-unknown-none-elf -mno-red-zone -mgeneral-regs-only \
  -DAM_HAS_THREADS=1
# The last macro keeps gcc's <limits.h> from looking for the C library's.
am_flags.riscv64-qemu := -march=rv64imac_zicsr -mabi=lp64 -mcmodel=medany -DAM_HAS_THREADS=1 \
  -D_LIBC_LIMITS_H_

am_cflags = -std=c11 -ffreestanding -I$(AM_HOME)/include $(am_flags.$(1)) -DAM_ARCH=\"$(1)\" \
  -DAM_INLINE_HEADER=\"../$(1)/inline.h\"
am_tidy_flags = $(if $(filter riscv64-qemu,$(1)),--target=riscv64-unknown-elf) \
  $(subst _zicsr,,$(am_cflags))
