# The core's tests. A program is a folder of tests/, and a build is TOOLCHAIN-GUARD:
#   make build/tests/asan-fence/unit && build/tests/asan-fence/unit 'realloc*'
# Only the core and the port are compiled for each build; the tests once for each toolchain.
TESTS_CORE ?= src
TESTS_OUT ?= build/tests
TESTS_OBJ ?= build/tests/obj

TESTS_FLAGS := -std=c11 -D_GNU_SOURCE -DQR_INSPECT -Iinclude -Iharness -Itests/support
TESTS_SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

# For each toolchain: how it compiles and links; then, if it has them, more flags for the core, and
# another toolchain whose test objects it uses.
TESTS_CC_gcc := gcc
TESTS_CC_clang := clang
TESTS_CC_m32 := gcc -m32 -idirafter /usr/include/x86_64-linux-gnu
TESTS_CC_asan := clang $(TESTS_SANITIZE)
TESTS_CC_tsan := clang -fsanitize=thread
TESTS_CC_debug := gcc
TESTS_CORE_debug := -DQUARRY_DEBUG=1
TESTS_SHARES_debug := gcc
TESTS_CC_steps := gcc
TESTS_CORE_steps := -fsanitize-coverage=trace-pc
TESTS_SHARES_steps := gcc
TESTS_CC_cover := clang -fprofile-instr-generate
TESTS_CORE_cover := -O0 -fcoverage-mapping
TESTS_SHARES_cover := clang
TESTS_CORE_asan := -O1
TESTS_CORE_tsan := -O1

TESTS_GUARD_fence := -DTEST_FENCE
TESTS_GUARD_lock :=

tests_toolchain = $(firstword $(subst -, ,$(1)))
tests_cc = $(TESTS_CC_$(call tests_toolchain,$(1)))
tests_compile = $(call tests_cc,$(1)) $(WARN) -g $(TESTS_FLAGS) -c
tests_build_flags = -O2 $(TESTS_GUARD_$(lastword $(subst -, ,$(1)))) \
  $(TESTS_CORE_$(call tests_toolchain,$(1)))
tests_objects = $(patsubst %.c,$(TESTS_OBJ)/$(or $(TESTS_SHARES_$(1)),$(1))/%.o,$(2))
tests_cmocka = $(if $(filter m32,$(1)),tests/support/cmocka32.c)

TESTS_HEADERS := $(wildcard tests/support/*.h tests/core/misuse/*.h tests/core/model/*.h tests/concurrency/stress/*.h \
  harness/*.h) include/quarry.h src/inspect.h
TESTS_CORE_FILES := $(wildcard $(TESTS_CORE)/*.[ch])

.PHONY: tests-tools tests-force
tests-tools:
	$(call need,gcc clang libcmocka-dev libclang-rt-14-dev libc6-dev-i386 lib32gcc-12-dev llvm)

.PRECIOUS: $(TESTS_OUT)/%/quarry.o $(TESTS_OUT)/%/port.o
$(TESTS_OUT)/%/quarry.o: $(TESTS_CORE_FILES) $(TESTS_HEADERS) | tests-tools
	@mkdir -p $(@D)
	@$(call tests_compile,$*) $(call tests_build_flags,$*) $(TESTS_CORE)/quarry.c -o $@

$(TESTS_OUT)/%/port.o: tests/support/port.c $(TESTS_HEADERS) | tests-tools
	@mkdir -p $(@D)
	@$(call tests_compile,$*) $(filter -D%,$(call tests_build_flags,$*)) -O1 $< -o $@

define tests_object_rule
$(TESTS_OBJ)/$(1)/%.o: %.c $(TESTS_HEADERS) | tests-tools
	@mkdir -p $$(@D)
	@$(call tests_compile,$(1)) -Isrc -O1 $$< -o $$@
endef
$(foreach toolchain,gcc clang m32 asan tsan,$(eval $(call tests_object_rule,$(toolchain))))

TESTS_INSIDE := $(wildcard tests/core/unit/inside_*.c)
$(foreach toolchain,gcc clang m32 asan tsan,$(call tests_objects,$(toolchain),$(TESTS_INSIDE))): \
  $(CORE) tests/core/unit/inside.h

# $(call tests_program,NAME,SOURCES,BUILDS) makes $(TESTS_OUT)/BUILD/NAME for each build, and
# NAME.log beside it, which runs it. Slow builds run it with --quick.
tests_program = $(foreach build,$(3),$(eval \
  $(call tests_link_rule,$(1),$(2),$(build),$(call tests_toolchain,$(build)))))
define tests_link_rule
$(TESTS_OUT)/$(3)/$(1): $(TESTS_OUT)/$(3)/quarry.o $(TESTS_OUT)/$(3)/port.o \
  $(call tests_objects,$(4),$(2) tests/support/main.c tests/support/heap.c $(call tests_cmocka,$(4)))
	@$(call tests_cc,$(3)) $$^ -pthread $(if $(call tests_cmocka,$(4)),,-lcmocka) -o $$@
$(TESTS_OUT)/$(3)/$(1).log: $(TESTS_OUT)/$(3)/$(1) tests-force
	@tests/support/tally.sh run $$@ $$< $(if $(filter gcc,$(4)),,--quick)
endef
tests_logs = $(2:%=$(TESTS_OUT)/%/$(1).log)
tests_guards = $(foreach toolchain,$(1),$(toolchain)-fence $(toolchain)-lock)

TESTS_BUILDS := $(call tests_guards,gcc clang m32 asan tsan debug cover)
TESTS_MODEL := tests/core/model/model.c tests/core/model/reference.c tests/core/model/null.c
$(call tests_program,unit,$(wildcard tests/core/unit/*.c),$(TESTS_BUILDS))
$(call tests_program,misuse,$(wildcard tests/core/misuse/*.c),$(TESTS_BUILDS))
$(call tests_program,model,$(TESTS_MODEL) tests/core/model/seeds.c,$(TESTS_BUILDS))
$(call tests_program,stress,$(wildcard tests/concurrency/stress/*.c) harness/checker.c,$(TESTS_BUILDS))
$(call tests_program,cost,tests/core/unit/cost/cost.c,steps-fence)

TESTS_RISCV := riscv64-linux-gnu-gcc
$(TESTS_OUT)/top.elf: $(wildcard tests/core/unit/top/*) $(TESTS_CORE_FILES) $(TESTS_HEADERS)
	$(call need,gcc-riscv64-linux-gnu)
	@mkdir -p $(@D)
	@$(TESTS_RISCV) -march=rv32imac_zicsr -mabi=ilp32 -O1 $(WARN) $(TESTS_FLAGS) -ffreestanding \
	  -nostdlib -static -fno-pie -Wl,--build-id=none -T tests/core/unit/top/top.ld tests/core/unit/top/top.c \
	  $(TESTS_CORE)/quarry.c -o $@
$(TESTS_OUT)/top.log: $(TESTS_OUT)/top.elf tests-force
	$(call need,qemu-system-misc)
	@TESTS_LIMIT=60 tests/support/tally.sh run $@ qemu-system-riscv32 -M virt -m 2G -bios none \
	  -display none -nic none -serial stdio -kernel $<

SUITES += suite-unit suite-misuse suite-model suite-stress
.PHONY: suite-unit suite-misuse suite-model suite-stress tests-quick tidy-tests

suite-unit: $(call tests_logs,unit,$(call tests_guards,gcc clang m32 asan) debug-fence) \
  $(call tests_logs,cost,steps-fence) $(TESTS_OUT)/top.log
suite-misuse: $(call tests_logs,misuse,$(call tests_guards,gcc) clang-lock m32-fence asan-fence)
suite-model: $(call tests_logs,model,$(call tests_guards,gcc m32 asan debug) clang-fence)
suite-stress: $(call tests_logs,stress,$(call tests_guards,gcc tsan asan) debug-lock)
suite-unit suite-misuse suite-model suite-stress:
	@tests/support/tally.sh sum $^

# Stops at the first test that fails. The cheapest programs come first.
TESTS_QUICK := $(addprefix $(TESTS_OUT)/,gcc-fence/model gcc-fence/unit gcc-fence/misuse \
  gcc-lock/unit gcc-fence/stress gcc-lock/stress tsan-fence/stress tsan-lock/stress)
tests-quick:
	@for program in $(TESTS_QUICK); do \
	  $(MAKE) -s $$program && \
	  tests/support/tally.sh run $$program.log $$program --quick --stop && \
	  tests/support/tally.sh sum $$program.log || exit 1; \
	done

TIDY += tidy-tests
tidy-tests:
	$(call tidy,$(wildcard $(patsubst %,tests/%/*.c,support core/unit core/unit/* core/misuse \
	  core/model core/fuzz concurrency/stress)),\
	  $(TESTS_FLAGS) -Isrc)

# Between them, these two see both guards, and both the release and the debug layer.
TIDY_CORE_fence := $(TESTS_GUARD_fence)
TIDY_CORE_debug := $(TESTS_GUARD_lock) $(TESTS_CORE_debug)
TIDY += tidy-core-fence tidy-core-debug
.PHONY: tidy-core-fence tidy-core-debug
tidy-core-fence tidy-core-debug: tidy-core-%:
	$(call tidy,src/quarry.c,$(TESTS_FLAGS) $(TIDY_CORE_$*))
