# The Rust crate. Its copy in build/dist has the core beside it, so it needs nothing outside itself.
rust_own := $(addprefix build/dist/rust/,Cargo.toml quarry_port.h $(notdir $(wildcard ports/rust/*.rs)))
rust_core := build/dist/rust/quarry.c build/dist/rust/quarry.h

dist: $(rust_own) $(rust_core)
$(rust_own): build/dist/rust/%: ports/rust/%
	@mkdir -p $(@D) && cp $< $@
$(rust_core): build/dist/rust/%: build/dist/%
	@mkdir -p $(@D) && cp $< $@

# Two runs, of about the same length.
rust_logs := build/hosts/rust+crate.log build/hosts/rust+kernel.log

SUITES += suite-rust
.PHONY: suite-rust rust-tools $(rust_logs)

suite-rust: $(rust_logs)
	@tests/support/tally.sh sum $^

rust-tools:
	$(call need,rustc-web cargo-web rustfmt-web rust-web-clippy librust-cc-dev gcc libc6-dev \
	  binutils clang lld qemu-system-x86 python3 git)

$(rust_logs): build/hosts/rust+%.log: rust-tools dist
	@mkdir -p $(@D) && env -u MAKEFLAGS -u MAKELEVEL tests/support/tally.sh run $@ \
	  sh tests/hosts/rust/$*.sh
