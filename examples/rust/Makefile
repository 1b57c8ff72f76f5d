# The kernel of docs/rust.md, on x86-64 under QEMU:
#   make run [smp=4] [DEBUG=1] [mainargs=twice|leak]
# In a copy of this folder, QUARRY= names a checkout, for its abstract machine.
QUARRY ?= ../..
export CARGO_TARGET_DIR ?= target

# Debian's Rust, whatever else is installed.
export PATH := /usr/bin:$(PATH)

override ARCH := x86_64-qemu
library := $(CARGO_TARGET_DIR)/x86_64-unknown-linux-gnu/release/libkernel.a
AM_BUILD ?= $(CARGO_TARGET_DIR)/image
AM_OBJS := $(library)
AM_LDFLAGS := --gc-sections -T library.ld
include $(QUARRY)/abstract-machine/am.mk

$(AM_IMAGE): library.ld

# Cargo decides whether there is anything to do.
$(library): am-check
	@$(QUARRY)/tools/setup.sh need gcc libc6-dev rustc-web cargo-web librust-cc-dev
	@cargo build --quiet --release $(if $(filter 1,$(DEBUG)),--features quarry/debug)
