# Spin searches each model of tests/concurrency/spin whole, and once more for each fault that the model lists.
SPIN_MODELS := fence exchange last reuse index regions eviction
spin_faults = $(shell sed -n 's/^ \* fault \([A-Z_]*\):.*/\1/p' tests/concurrency/spin/$(1).pml)
SPIN_RUNS := $(SPIN_MODELS) \
  $(foreach model,$(SPIN_MODELS),$(addprefix $(model)-,$(call spin_faults,$(model))))

SUITES += suite-spin
APART += suite-spin
.PHONY: suite-spin spin-force

build/spin/%.log: spin-force
	$(call need,spin gcc clang)
	@mkdir -p $(@D)
	@tests/support/tally.sh run $@ tests/concurrency/spin/verify.sh $(@:.log=) \
	  tests/concurrency/spin/$(firstword $(subst -, ,$*)).pml $(word 2,$(subst -, ,$*))

suite-spin: $(SPIN_RUNS:%=build/spin/%.log)
	@tests/support/tally.sh sum $^
