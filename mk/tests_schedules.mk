# The core on simulated CPUs, under seeded schedules: see tests/concurrency/schedules/sim.h. It is compiled with
# the thread sanitizer's hooks but is not told so, since it would then leave out its fences.
SCHEDULES_SEEDS ?= 2000
SCHEDULES_PORTS := fence unique lock
SCHEDULES_CC := gcc $(WARN) $(TESTS_DEBUG) $(TESTS_FLAGS) -Isrc -fno-pie -no-pie -fno-strict-aliasing
SCHEDULES_HOOKS := -O1 -DQR_ASSERTS=1 -DQR_NO_ASM=1 -fsanitize=thread -U__SANITIZE_THREAD__ -Wno-tsan \
  --param tsan-instrument-func-entry-exit=0
SCHEDULES_SOURCES := $(wildcard tests/concurrency/schedules/*.c)
SCHEDULES_HEADERS := $(wildcard tests/concurrency/schedules/*.h) $(TESTS_HEADERS)
SCHEDULES_FLAGS_litmus := $(SCHEDULES_HOOKS)

define schedules_rules
$(TESTS_OBJ)/schedules-$(1)/%.o: tests/concurrency/schedules/%.c $(SCHEDULES_HEADERS) | tests-tools
	@mkdir -p $$(@D)
	@$(SCHEDULES_CC) $(TESTS_GUARD_$(1)) -O2 $$(SCHEDULES_FLAGS_$$*) -c $$< -o $$@
$(TESTS_OBJ)/schedules-$(1)/inside.o: $(wildcard src/*/*.h)
$(TESTS_OUT)/schedules-$(1)/hooked.o: $(TESTS_CORE_FILES) $(TESTS_HEADERS) | tests-tools
	@mkdir -p $$(@D)
	@$(SCHEDULES_CC) $(TESTS_GUARD_$(1)) $(SCHEDULES_HOOKS) -c $(TESTS_CORE)/quarry.c -o $$@
$(TESTS_OUT)/schedules-$(1)/schedules: $(TESTS_OUT)/schedules-$(1)/hooked.o \
  $(SCHEDULES_SOURCES:tests/concurrency/schedules/%.c=$(TESTS_OBJ)/schedules-$(1)/%.o) \
  $(call tests_objects,gcc,harness/checker.c harness/turns.c)
	@$(SCHEDULES_CC) $$^ -o $$@
$(TESTS_OUT)/schedules-$(1)/schedules.log: $(TESTS_OUT)/schedules-$(1)/schedules tests-force
	@tests/support/tally.sh run $$@ $$< $(SCHEDULES_SEEDS)
endef
$(foreach port,$(SCHEDULES_PORTS),$(eval $(call schedules_rules,$(port))))

SUITES += suite-schedules
TIDY += tidy-schedules
.PHONY: suite-schedules tidy-schedules

suite-schedules: $(call tests_logs,schedules,$(SCHEDULES_PORTS:%=schedules-%))
	@tests/support/tally.sh sum $^

tidy-schedules:
	$(call tidy,$(SCHEDULES_SOURCES),$(TESTS_FLAGS) -Isrc -DTEST_FENCE)
