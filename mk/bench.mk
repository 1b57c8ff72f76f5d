# A worker is a program that holds one allocator: an adapter, linked with the one shared driver.
BENCH := build/bench
BENCH_FLAGS := -std=gnu11 -D_GNU_SOURCE $(WARN) -Ibench/worker -Ibench/adapters -Iharness \
  -Iinclude -Iabstract-machine/include
# DWARF 4, because valgrind 3.19 cannot read clang's DWARF 5.
BENCH_CFLAGS := -O2 -gdwarf-4 $(BENCH_FLAGS)
BENCH_HEADERS := $(wildcard bench/*/*.h) harness/random.h harness/sizes.h harness/trace.h

bench_objects = $(patsubst %,$(BENCH)/worker/%.o,$(1))
BENCH_COMMON := $(call bench_objects,main system synthetic crowded traces)
BENCH_DRIVER := $(BENCH_COMMON) $(call bench_objects,meters threads)
BENCH_MACHINE := bench/adapters/machine.c

# $(call bench_link,COMPILER AND FLAGS,LIBRARIES): the objects come first, so that the driver's
# loops lie at the same offsets in every worker.
define bench_link
$(call need,$(firstword $(1)))
@echo "  CC $@"
@$(1) $(BENCH_CFLAGS) $(filter %.o,$^) $(filter bench/%.c,$^) -o $@ -pthread -lm $(2)
endef
bench_source = -DBENCH_SOURCE='"$<"' -iquote .

$(BENCH)/worker/%.o: bench/worker/%.c $(BENCH_HEADERS)
	$(call need,gcc valgrind)
	@mkdir -p $(@D)
	@gcc $(BENCH_CFLAGS) -falign-functions=64 -c $< -o $@
$(BENCH_DRIVER): mk/bench.mk

# Quarry, by compiler. compare.py builds its copies of the core the same way.
define bench_quarry_rules
$(1)/quarry-$(4): $(2) bench/adapters/fenced.c $(BENCH_DRIVER)
	$$(call bench_link,$(4) $$(bench_source))
$(1)/course-$(4): $(3) bench/adapters/course.c $(BENCH_MACHINE) $(BENCH_DRIVER)
	$$(call bench_link,$(4) $$(bench_source))
endef
$(foreach cc,gcc clang, \
  $(eval $(call bench_quarry_rules,$(BENCH),build/dist/quarry.c,build/dist/course/pmm.c,$(cc))) \
  $(eval $(call bench_quarry_rules,$(BENCH)/compare/%,$(BENCH)/compare/%/quarry.c, \
    $(BENCH)/compare/%/pmm.c,$(cc))))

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

.PHONY: bench-events
bench-events: $(patsubst %,$(BENCH)/%.events,spawn files net)
