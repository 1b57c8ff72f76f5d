# Each allocator is a shared library: the workloads and an adapter. A driver loads the libraries.
BENCH := build/bench
BENCH_FLAGS := -std=gnu11 -D_GNU_SOURCE $(WARN) -Ibench/worker -Ibench/adapters -Iharness \
  -Iinclude -Iabstract-machine/include
# DWARF 4, because valgrind 3.19 cannot read clang's DWARF 5.
BENCH_CFLAGS := -O2 -gdwarf-4 -fPIC -ftls-model=initial-exec $(BENCH_FLAGS)
BENCH_HEADERS := $(wildcard bench/*/*.h harness/*.h) mk/bench.mk

bench_objects = $(patsubst %,$(BENCH)/worker/%.o,$(1))
BENCH_WORKLOADS := $(call bench_objects,workload synthetic crowded traces caches many_caches)
BENCH_MACHINE := bench/adapters/machine.c

$(BENCH_WORKLOADS): BENCH_CFLAGS += -falign-functions=64
$(patsubst bench/%.c,$(BENCH)/%.o,$(wildcard bench/worker/*.c)): \
  $(BENCH)/%.o: bench/%.c $(BENCH_HEADERS)
	$(call need,gcc valgrind)
	@mkdir -p $(@D) && gcc $(BENCH_CFLAGS) -c $< -o $@
$(call bench_objects,turns): harness/turns.c $(BENCH_HEADERS)
	$(call need,gcc)
	@mkdir -p $(@D) && gcc $(BENCH_CFLAGS) -c $< -o $@

BENCH_DRIVERS := $(addprefix $(BENCH)/,on-threads on-simulated-cpus on-model-caches)
$(BENCH)/on-threads: $(call bench_objects,meters threads)
$(BENCH)/on-simulated-cpus: $(call bench_objects,meters simulated turns)
$(BENCH)/on-model-caches: $(call bench_objects,sharing simulated turns)
$(BENCH_DRIVERS): $(call bench_objects,main entrant timing system)
	@gcc $^ -o $@ -rdynamic -pthread

# A library's name lists the words that it is built with, as in quarry-fence-clang.so.
BENCH_WITH_fence := -DQUARRY_PORT_HAS_FENCE=1
BENCH_WITH_unique := -DQUARRY_PORT_UNIQUE_CPUS=1
BENCH_WITH_regions := $(BENCH_WITH_fence) -DBENCH_REGIONS
BENCH_WITH_pieces := $(BENCH_WITH_fence) -DBENCH_GRANULE=262144
BENCH_WITH_borrowing := $(BENCH_WITH_fence) -DBENCH_GRANULE=65536
BENCH_WITH_lowwater := $(BENCH_WITH_fence) -DBENCH_LOW_WATER=2097152
BENCH_WITH_counting := -DQR_INSPECT
# heap.c declares public calls inline; they keep their external definitions, so statics are fine.
BENCH_WITH_clang := -Wcomma -Wno-static-in-inline
# The sanitizer's calls, without its library: sharing.c answers them. No loop may become a memset,
# whose stores would go unseen.
BENCH_WITH_watched := -fsanitize=thread --param tsan-instrument-func-entry-exit=0 -Wno-tsan \
  -fno-tree-loop-distribute-patterns
bench_words = $(subst -, ,$(basename $(@F)))
bench_cc = $(or $(filter clang,$(bench_words)),gcc)

# $(call bench_library,SOURCES,FLAGS). Hidden symbols give an allocator the code that it would have
# inside a kernel. The workloads come first, so that they lie alike in every library.
define bench_library
$(call need,$(bench_cc))
@echo "  CC $@"
@$(foreach source,$(1),$(bench_cc) $(BENCH_CFLAGS) -fvisibility=hidden $(2) \
  $(foreach word,$(bench_words),$(BENCH_WITH_$(word))) -c $(source) -o $@.$(notdir $(source)).o &&) \
  gcc -shared -Wl,-Bsymbolic $(BENCH_WORKLOADS) $(patsubst %,$@.%.o,$(notdir $(1))) -o $@
@rm $@.*.o
endef

# compare.py points these at its copy of a core.
BENCH_CORE_FROM := build/dist
BENCH_CORE_TO := $(BENCH)
BENCH_CORE_FLAGS :=
bench_core = -DBENCH_SOURCE='"$<"' -iquote . $(BENCH_CORE_FLAGS)
$(BENCH_CORE_TO)/quarry-%.so: $(BENCH_CORE_FROM)/quarry.c bench/adapters/heap.c $(BENCH_WORKLOADS)
	$(call bench_library,bench/adapters/heap.c,$(bench_core))
$(BENCH_CORE_TO)/course-%.so: $(BENCH_CORE_FROM)/course/pmm.c bench/adapters/course.c \
  $(BENCH_MACHINE) $(BENCH_WORKLOADS)
	$(call bench_library,bench/adapters/course.c $(BENCH_MACHINE),$(bench_core))

# $(call bench_masking_library,SOURCE,FLAGS): its assembly is made to count what it executes.
BENCH_MASKING := bench/adapters/masking.c tests/support/count.awk $(BENCH_WORKLOADS)
define bench_masking_library
@gcc $(BENCH_CFLAGS) -g0 -fvisibility=hidden -DBENCH_MASKING $(2) -S $(1) -o $@.plain.s
@awk -f tests/support/count.awk $@.plain.s >$@.s
$(call bench_library,$@.s bench/adapters/masking.c)
endef
$(BENCH)/quarry-fence-masking.so $(BENCH)/quarry-pieces-masking.so: \
  $(BENCH)/quarry-%-masking.so: build/dist/quarry.c bench/adapters/heap.c $(BENCH_MASKING)
	$(call bench_masking_library,bench/adapters/heap.c,$(bench_core) $(BENCH_WITH_$*))

bench_libraries = $(patsubst %,$(BENCH)/%.so,$(1))
BENCH_BASELINES := one-list per-cpu-lists three-lock-slabs
BENCH_BASELINE_PARTS := bench/adapters/baseline.c $(BENCH_MACHINE) $(BENCH_WORKLOADS)
$(call bench_libraries,$(BENCH_BASELINES)): \
  $(BENCH)/%.so: bench/baselines/%.c $(BENCH_BASELINE_PARTS)
	$(call bench_library,$(filter %.c,$^))
$(call bench_libraries,$(BENCH_BASELINES:=-counting)): \
  $(BENCH)/%-counting.so: bench/baselines/%.c $(BENCH_BASELINE_PARTS)
	$(call bench_library,$(filter %.c,$^))

# Each peer's package and library.
BENCH_PEERS := tcmalloc mimalloc jemalloc glibc scudo
BENCH_PEER_tcmalloc := libtcmalloc-minimal4 libtcmalloc_minimal.so.4
BENCH_PEER_mimalloc = libmimalloc2.0 $(notdir $(lastword $(wildcard /usr/lib/*/libmimalloc.so.[23])))
BENCH_PEER_jemalloc := libjemalloc2 libjemalloc.so.2
BENCH_PEER_glibc := libc6-dev libc.so.6
BENCH_PEER_scudo = libclang-rt-14-dev $(lastword $(wildcard \
  /usr/lib/llvm-*/lib/clang/*/lib/linux/libclang_rt.scudo_standalone-$(shell uname -m).so))
BENCH_WITH_tcmalloc := -DBENCH_SIZED_FREE='"tc_free_sized"'
$(call bench_libraries,$(BENCH_PEERS)): $(BENCH)/%.so: bench/adapters/peer.c $(BENCH_WORKLOADS)
	$(call need,$(firstword $(BENCH_PEER_$*)))
	$(call bench_library,$<,-DBENCH_LIBRARY='"$(lastword $(BENCH_PEER_$*))"')

$(BENCH)/floor.so: bench/adapters/floor.c $(BENCH_WORKLOADS)
	$(call bench_library,$<)

$(BENCH)/pack: bench/pack.c harness/trace_reader.c harness/trace_reader.h harness/trace.h
	$(call need,gcc zlib1g-dev)
	@mkdir -p $(@D)
	@gcc $(BENCH_CFLAGS) $(filter %.c,$^) -o $@ -lz
$(BENCH)/%.events: bench/traces/%.trace.gz $(BENCH)/pack
	@$(BENCH)/pack $< >$@

BENCH_KERNELS := bench-x86_64-qemu bench-riscv64-qemu
BENCH_COUNTED := $(BENCH_DRIVERS) bench-events $(BENCH_KERNELS) $(call bench_libraries, \
  $(addprefix quarry-fence-,gcc clang gcc-counting masking) quarry-pieces-masking \
  quarry-borrowing-gcc $(BENCH_PEERS) $(BENCH_BASELINES:=-counting) floor)
.PHONY: bench bench-build bench-events $(BENCH_KERNELS)

bench-events: $(patsubst %,$(BENCH)/%.events,spawn files net)

$(BENCH_KERNELS): bench-%: bench-events
	@$(MAKE) -f bench/kernel/Makefile ARCH=$* SAN= image

bench-build: $(BENCH_COUNTED) $(call bench_libraries,$(BENCH_BASELINES) \
  quarry-fence-gcc-watched course-gcc-counting \
  $(foreach build,quarry-unique quarry-plain quarry-regions quarry-pieces \
    quarry-lowwater course,$(build)-gcc $(build)-clang))

## bench: measure against other allocators; a few minutes, and the machine should be idle
bench: | $(filter setup,$(MAKECMDGOALS))
	$(call need,python3 gcc clang binutils valgrind qemu-system-x86 qemu-system-misc \
	  $(foreach peer,$(BENCH_PEERS),$(firstword $(BENCH_PEER_$(peer)))))
	@$(MAKE) $(if $(filter -j%,$(MAKEFLAGS)),,-j$$(nproc)) bench-build
	@python3 bench/measure.py

$(BENCH)/auditor.so: tests/tools/bench/auditor.c $(BENCH_WORKLOADS)
	$(call bench_library,$<)
$(call bench_libraries,planted planted-watched): tests/tools/bench/planted.c $(BENCH_WORKLOADS)
	$(call bench_library,$<)
$(BENCH)/planted-masking.so: tests/tools/bench/planted.c $(BENCH_MASKING)
	$(call bench_masking_library,$<)
$(BENCH)/hosts: tests/tools/bench/hosts.c $(call bench_objects,system)
	@gcc $(BENCH_CFLAGS) $^ -o $@

SUITES += suite-bench
TIDY += tidy-bench tidy-bench-kernel
.PHONY: suite-bench tidy-bench tidy-bench-kernel

suite-bench: $(BENCH_COUNTED) $(BENCH)/hosts \
  $(call bench_libraries,auditor planted planted-watched planted-masking)
	$(call need,python3 binutils valgrind)
	@PYTHONPATH=bench $(PYTHON_SUITE) tests/tools/bench/test_*.py

# The adapters that include the core get its header instead: the core is checked on its own.
tidy-bench:
	$(call tidy,$(filter-out bench/kernel/%,$(wildcard bench/*.c bench/*/*.c tests/tools/bench/*.c)), \
	  $(BENCH_FLAGS) -DBENCH_SOURCE='"quarry_port.h"' -DBENCH_LIBRARY='"libc.so"' -Wno-undefined-inline)

tidy-bench-kernel:
	$(call tidy,$(wildcard bench/kernel/*.c), \
	  $(call am_tidy_flags,native) -Ibench/worker -Ikernel/framework -Ikernel/include)
