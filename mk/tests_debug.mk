# The debug build, and ASan's poison. The toolchains and rules are those of tests.mk.
# As a port, "debug" goes with any toolchain: tsan-debugfence.
TESTS_GUARD_debugfence := $(TESTS_GUARD_fence) -DQUARRY_DEBUG=1 -O1
TESTS_GUARD_debuglock := $(TESTS_GUARD_lock) -DQUARRY_DEBUG=1 -O1
TESTS_CC_gccasan := gcc -fsanitize=address
TESTS_CORE_gccasan := -O1
$(eval $(call tests_object_rule,gccasan))

DEBUG_SOURCES := $(patsubst %,tests/core/debug/%.c,scene holes writes sites memory caches pieces \
  split ends withheld)
DEBUG_POISON_SOURCES := $(patsubst %,tests/core/debug/%.c,poison holes withheld)
DEBUG_THREADED := debug-fence debug-unique debug-lock
DEBUG_POISONED := asan-fence gccasan-lock asan-debuglock gccasan-debugfence
$(call tests_program,debug,$(DEBUG_SOURCES),$(DEBUG_THREADED) m32-debuglock)
$(call tests_program,races,tests/core/debug/races.c tests/concurrency/stress/crew.c harness/checker.c,\
  $(DEBUG_THREADED) tsan-debugfence tsan-debuglock)
$(call tests_program,poison,$(DEBUG_POISON_SOURCES),$(DEBUG_POISONED))
$(call tests_program,stress,$(wildcard tests/concurrency/stress/*.c) harness/checker.c,tsan-debugfence)
$(foreach toolchain,gcc m32 asan gccasan,\
  $(call tests_objects,$(toolchain),$(sort $(DEBUG_SOURCES) $(DEBUG_POISON_SOURCES)))): \
  $(wildcard tests/core/debug/*.h)

# This one includes the core.
DEBUG_PLANTED := $(patsubst %,$(TESTS_OUT)/debug-%/planted.log,fence lock)
$(DEBUG_PLANTED): $(TESTS_OUT)/%/planted.log: tests/core/debug/planted.c $(TESTS_OUT)/%/port.o \
  $(call tests_objects,gcc,tests/support/main.c tests/support/heap.c) tests-force
	@gcc $(WARN) $(TESTS_FLAGS) $(call tests_build_flags,$*) -O0 -I$(TESTS_CORE) \
	  $(filter %.c %.o,$^) -lcmocka -o $(@:.log=)
	@tests/support/tally.sh run $@ $(@:.log=)

SUITES += suite-debug
.PHONY: suite-debug tidy-debug
suite-debug: $(call tests_logs,debug,debug-fence debug-unique m32-debuglock) $(DEBUG_PLANTED) \
  $(call tests_logs,races,debug-fence tsan-debugfence) $(call tests_logs,poison,$(DEBUG_POISONED)) \
  $(foreach program,unit misuse model,$(call tests_logs,$(program),debug-fence)) \
  $(call tests_logs,unit,debug-single) $(call tests_logs,stress,tsan-debugfence)
	@tests/support/tally.sh sum $^

TIDY += tidy-debug
tidy-debug:
	$(call tidy,$(wildcard tests/core/debug/*.c),$(TESTS_FLAGS) -Isrc -DQUARRY_DEBUG=1)
