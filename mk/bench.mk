# A worker is a program that holds one allocator: an adapter, linked with the one shared driver.
BENCH := build/bench
BENCH_FLAGS := -std=gnu11 -D_GNU_SOURCE $(WARN) -Ibench/worker -Ibench/adapters -Iharness \
  -Iinclude -Iabstract-machine/include
# DWARF 4, because valgrind 3.19 cannot read clang's DWARF 5.
BENCH_CFLAGS := -O2 -gdwarf-4 $(BENCH_FLAGS)
BENCH_HEADERS := $(wildcard bench/*/*.h) harness/random.h harness/sizes.h harness/trace.h \
  harness/turns.h

bench_objects = $(patsubst %,$(BENCH)/worker/%.o,$(1))
BENCH_COMMON := $(call bench_objects,main system workload synthetic crowded traces)
BENCH_DRIVER := $(BENCH_COMMON) $(call bench_objects,meters threads)
BENCH_SIMULATOR := $(BENCH_COMMON) $(call bench_objects,meters simulated turns)
BENCH_SHARING := $(BENCH_COMMON) $(call bench_objects,sharing simulated turns)
BENCH_MACHINE := bench/adapters/machine.c

# $(call bench_link,COMPILER AND FLAGS,LIBRARIES): the objects come first, so that the driver's
# loops lie at the same offsets in every worker.
define bench_link
$(call need,$(firstword $(1)))
@echo "  CC $@"
@$(1) $(BENCH_CFLAGS) $(filter %.o,$^) $(filter bench/%.c,$^) -o $@ -pthread -lm $(2)
endef
bench_source = -DBENCH_SOURCE='"$<"' -iquote .

$(patsubst bench/%.c,$(BENCH)/%.o,$(wildcard bench/worker/*.c)): \
  $(BENCH)/%.o: bench/%.c $(BENCH_HEADERS) mk/bench.mk
	$(call need,gcc valgrind)
	@mkdir -p $(@D)
	@gcc $(BENCH_CFLAGS) -falign-functions=64 -c $< -o $@
$(call bench_objects,turns): harness/turns.c harness/turns.h mk/bench.mk
	$(call need,gcc)
	@mkdir -p $(@D) && gcc $(BENCH_CFLAGS) -c $< -o $@

# $(call bench_core_rules,FOLDER,FOLDER OF quarry.c,FOLDER OF pmm.c,VARIANT,DRIVER,COMPILER AND FLAGS)
define bench_core_rules
$(1)/quarry-$(4): $(2)/quarry.c bench/adapters/fenced.c $(5)
	$$(call bench_link,$(6) $$(bench_source))
$(1)/course-$(4): $(3)/pmm.c bench/adapters/course.c $(BENCH_MACHINE) $(5)
	$$(call bench_link,$(6) $$(bench_source))
endef
bench_variant = $(eval $(call bench_core_rules,$(BENCH),build/dist,build/dist/course,$(1),$(2),$(3)))
$(call bench_variant,gcc,$(BENCH_DRIVER),gcc)
$(call bench_variant,clang,$(BENCH_DRIVER),clang)
$(call bench_variant,gcc-counting,$(BENCH_DRIVER),gcc -DQR_INSPECT)
$(call bench_variant,gcc-simulated,$(BENCH_SIMULATOR),gcc -DQR_INSPECT)
# compare.py keeps its copies of the core here.
BENCH_COPY := $(BENCH)/compare/%
$(foreach cc,gcc clang,$(eval \
  $(call bench_core_rules,$(BENCH_COPY),$(BENCH_COPY),$(BENCH_COPY),$(cc),$(BENCH_DRIVER),$(cc))))

# The sanitizer's calls, without its library: sharing.c answers them. No loop may become a memset,
# whose stores would go unseen.
BENCH_WATCH := gcc $(BENCH_CFLAGS) -fsanitize=thread --param tsan-instrument-func-entry-exit=0 \
  -Wno-tsan -fno-tree-loop-distribute-patterns
$(BENCH)/quarry-watched.o: build/dist/quarry.c bench/adapters/fenced.c $(BENCH_HEADERS)
	@mkdir -p $(@D) && $(BENCH_WATCH) $(bench_source) -c bench/adapters/fenced.c -o $@
$(BENCH)/quarry-gcc-sharing: $(BENCH_SHARING) $(BENCH)/quarry-watched.o
	$(call bench_link,gcc -no-pie)

BENCH_BASELINES := $(addprefix $(BENCH)/,one-list per-cpu-lists three-lock-slabs)
BENCH_BASELINE_PARTS := bench/adapters/baseline.c $(BENCH_MACHINE) $(BENCH_DRIVER)
$(BENCH_BASELINES): $(BENCH)/%: bench/baselines/%.c $(BENCH_BASELINE_PARTS)
	$(call bench_link,gcc)
$(BENCH_BASELINES:=-counting): $(BENCH)/%-counting: bench/baselines/%.c $(BENCH_BASELINE_PARTS)
	$(call bench_link,gcc -DQR_INSPECT)

# Each peer's package and library.
BENCH_PEERS := $(addprefix $(BENCH)/,tcmalloc mimalloc jemalloc glibc)
BENCH_PEER_tcmalloc := libtcmalloc-minimal4 libtcmalloc_minimal.so.4
BENCH_PEER_mimalloc := libmimalloc2.0 libmimalloc.so.2
BENCH_PEER_jemalloc := libjemalloc2 libjemalloc.so.2
BENCH_PEER_glibc := libc6-dev libc.so.6
bench_library = $(lastword $(BENCH_PEER_$*))
$(BENCH_PEERS): $(BENCH)/%: bench/adapters/peer.c $(BENCH_DRIVER)
	$(call need,$(firstword $(BENCH_PEER_$*)))
	$(call bench_link,gcc -fPIE -pie -DBENCH_LIBRARY='"$(bench_library)"',-l:$(bench_library))

$(BENCH)/floor: bench/adapters/floor.c $(BENCH_DRIVER)
	$(call bench_link,gcc)

$(BENCH)/pack: bench/pack.c harness/trace_reader.c harness/trace_reader.h harness/trace.h
	$(call need,gcc zlib1g-dev)
	@mkdir -p $(@D)
	@gcc $(BENCH_CFLAGS) $(filter %.c,$^) -o $@ -lz
$(BENCH)/%.events: bench/traces/%.trace.gz $(BENCH)/pack
	@$(BENCH)/pack $< >$@

BENCH_KERNELS := bench-x86_64-qemu bench-riscv64-qemu
BENCH_COUNTED := $(addprefix $(BENCH)/,quarry-gcc quarry-clang quarry-gcc-simulated \
  course-gcc-simulated quarry-gcc-sharing) bench-events $(BENCH_KERNELS)
.PHONY: bench bench-build bench-events $(BENCH_KERNELS)

bench-events: $(patsubst %,$(BENCH)/%.events,spawn files net)

$(BENCH_KERNELS): bench-%: bench-events
	@$(MAKE) -f bench/kernel/Makefile ARCH=$* SAN= image

bench-build: $(BENCH_COUNTED) $(BENCH_PEERS) $(BENCH_BASELINES) $(BENCH_BASELINES:=-counting) \
  $(addprefix $(BENCH)/,floor course-gcc course-clang quarry-gcc-counting course-gcc-counting)

## bench: measure against other allocators; a few minutes, and the machine should be idle
bench: | $(filter setup,$(MAKECMDGOALS))
	$(call need,python3 binutils valgrind qemu-system-x86 qemu-system-misc)
	@$(MAKE) $(if $(filter -j%,$(MAKEFLAGS)),,-j$$(nproc)) bench-build
	@python3 bench/measure.py

$(BENCH)/auditor: tests/tools/bench/auditor.c $(BENCH_SIMULATOR)
	$(call bench_link,gcc $<)
$(BENCH)/planted: tests/tools/bench/planted.c $(BENCH_DRIVER)
	$(call bench_link,gcc $<)
$(BENCH)/planted-watched.o: tests/tools/bench/planted.c $(BENCH_HEADERS)
	@mkdir -p $(@D) && $(BENCH_WATCH) -c $< -o $@
$(BENCH)/planted-sharing: $(BENCH_SHARING) $(BENCH)/planted-watched.o
	$(call bench_link,gcc -no-pie)

SUITES += suite-bench
TIDY += tidy-bench tidy-bench-kernel
.PHONY: suite-bench tidy-bench tidy-bench-kernel

suite-bench: $(BENCH_COUNTED) $(BENCH_PEERS) $(BENCH_BASELINES:=-counting) \
  $(addprefix $(BENCH)/,floor auditor planted planted-sharing)
	$(call need,python3 binutils valgrind)
	@PYTHONPATH=bench $(PYTHON_SUITE) tests/tools/bench/test_*.py

# The adapters that include the core get its header instead: the core is checked on its own.
tidy-bench:
	$(call tidy,$(filter-out bench/kernel/%,$(wildcard bench/*.c bench/*/*.c tests/tools/bench/*.c)), \
	  $(BENCH_FLAGS) -DBENCH_SOURCE='"quarry_port.h"' -DBENCH_LIBRARY='"libc.so"' -Wno-undefined-inline)

tidy-bench-kernel:
	$(call tidy,$(wildcard bench/kernel/*.c), \
	  $(call am_tidy_flags,native) -Ibench/worker -Ikernel/framework -Ikernel/include)
