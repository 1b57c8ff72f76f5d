# libFuzzer on the model and on the trace reader. The corpus is kept between runs. The model runs
# with UBSan but no ASan, under which blocks are padded and it checks less.
FUZZ_OUT ?= build/fuzz
FUZZ_SECONDS ?= 60
FUZZ_CORE := $(or $(TESTS_CORE),src)
FUZZ_NAMES := heap trace
FUZZ_CC = $(CLANG) $(WARN) -g -O1 $(TESTS_FLAGS) -Isrc -fno-sanitize-recover=all
FUZZ_SUPPORT := tests/support/port.c $(wildcard tests/support/*.h harness/*.h) include/quarry.h

$(FUZZ_OUT)/heap: tests/core/fuzz/heap.c tests/support/heap.c $(FUZZ_SUPPORT) \
  $(wildcard $(FUZZ_CORE)/*.[ch] $(FUZZ_CORE)/*/*.[ch]) $(filter-out %/seeds.c,$(wildcard tests/core/model/*))
	$(call need,clang libclang-rt-14-dev)
	@mkdir -p $(@D)
	@$(FUZZ_CC) -fsanitize=fuzzer,undefined -fno-sanitize-coverage=trace-cmp -DTEST_FENCE -DQR_ASSERTS=1 \
	  $(filter tests/%.c,$^) $(FUZZ_CORE)/quarry.c -o $@

$(FUZZ_OUT)/trace: tests/core/fuzz/trace.c harness/trace_reader.c $(FUZZ_SUPPORT)
	$(call need,clang libclang-rt-14-dev zlib1g-dev)
	@mkdir -p $(@D)
	@$(FUZZ_CC) -fsanitize=fuzzer,address,undefined $(filter %.c,$^) -lz -o $@

SUITES += suite-fuzz
APART += suite-fuzz
.PHONY: fuzz suite-fuzz

## fuzz: run the model and the trace reader under libFuzzer, for FUZZ_SECONDS=60 each
fuzz: export FUZZ_SECONDS := $(FUZZ_SECONDS)
fuzz: $(FUZZ_NAMES:%=$(FUZZ_OUT)/%)
	@for fuzzer in $^; do tests/core/fuzz/run.sh $$fuzzer $$fuzzer.corpus "$$FUZZ_SECONDS" || exit; done

# A fixed seed and a fixed number of inputs, from an empty corpus.
FUZZ_RUNS_heap := 1500
FUZZ_RUNS_trace := 30000
$(FUZZ_OUT)/%.log: $(FUZZ_OUT)/% tests-force
	@rm -rf $<.brief
	@tests/support/tally.sh run $@ tests/core/fuzz/run.sh $< $<.brief 60 -seed=1 -runs=$(FUZZ_RUNS_$*)

suite-fuzz: $(FUZZ_NAMES:%=$(FUZZ_OUT)/%.log)
	@tests/support/tally.sh sum $^
