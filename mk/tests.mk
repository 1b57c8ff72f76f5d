# The core's tests. A program is a folder of tests/, and a build is TOOLCHAIN-PORT:
#   make build/tests/asan-fence/unit && build/tests/asan-fence/unit 'realloc*'
# Only the core and the port are compiled for each build; the tests once for each toolchain.
TESTS_CORE ?= src
TESTS_OUT ?= build/tests
TESTS_OBJ ?= build/tests/obj
# Line tables are enough for a backtrace. With -g, which shows variables, compiling takes longer.
TESTS_DEBUG ?= -g1

TESTS_FLAGS := -std=c11 -D_GNU_SOURCE -DQR_INSPECT -Iinclude -Iharness -Itests/support
TESTS_SANITIZE := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer

# For each toolchain: how it compiles and links; then, if it has them, more flags for the core, and
# another toolchain whose test objects it uses.
TESTS_CC_gcc := gcc
TESTS_CC_clang := $(CLANG)
TESTS_CC_m32 := gcc -m32 -idirafter /usr/include/x86_64-linux-gnu
TESTS_CC_asan := $(CLANG) $(TESTS_SANITIZE)
TESTS_CC_tsan := $(CLANG) -fsanitize=thread
TESTS_CC_debug := gcc
TESTS_CORE_debug := -DQUARRY_DEBUG=1
TESTS_SHARES_debug := gcc
TESTS_CC_steps := gcc
TESTS_CORE_steps := -DTEST_COUNTED -ffreestanding -mgeneral-regs-only
TESTS_SHARES_steps := gcc
TESTS_CC_cover := $(CLANG) -fprofile-instr-generate
TESTS_CORE_cover := -O0 -fcoverage-mapping
TESTS_SHARES_cover := clang
TESTS_CORE_asan := -O1
TESTS_CORE_tsan := -O1

# The variants of tests/support/quarry_port.h. All but the last can have threads.
TESTS_PORTS := fence unique lock single
TESTS_GUARD_fence := -DTEST_FENCE
TESTS_GUARD_unique := -DTEST_UNIQUE
TESTS_GUARD_lock :=
TESTS_GUARD_single := -DTEST_SINGLE

tests_toolchain = $(firstword $(subst -, ,$(1)))
tests_cc = $(TESTS_CC_$(call tests_toolchain,$(1)))
tests_compile = $(call tests_cc,$(1)) $(WARN) $(TESTS_DEBUG) $(TESTS_FLAGS) -c
tests_build_flags = -O2 $(if $(filter steps-% cover-%,$(1)),,-DQR_ASSERTS=1) $(TESTS_GUARD_$(lastword $(subst -, ,$(1)))) \
  $(TESTS_CORE_$(call tests_toolchain,$(1)))
tests_objects = $(patsubst %.c,$(TESTS_OBJ)/$(or $(TESTS_SHARES_$(1)),$(1))/%.o,$(2))
tests_cmocka = $(if $(filter m32,$(1)),tests/support/cmocka32.c)

TESTS_HEADERS := $(wildcard tests/support/*.h harness/*.h tests/concurrency/stress/*.h \
  $(patsubst %,tests/core/%/*.h,misuse model pressure)) $(wildcard include/*.h) src/inspect.h
TESTS_CORE_FILES := $(wildcard $(TESTS_CORE)/*.[ch] $(TESTS_CORE)/*/*.[ch])

.PHONY: tests-tools tests-force
tests-tools:
	$(call need,gcc clang libcmocka-dev zlib1g-dev libclang-rt-14-dev libc6-dev-i386 lib32gcc-12-dev llvm)

.PRECIOUS: $(TESTS_OUT)/%/quarry.o $(TESTS_OUT)/%/port.o
$(TESTS_OUT)/%/quarry.o: $(TESTS_CORE_FILES) $(TESTS_HEADERS) | tests-tools
	@mkdir -p $(@D)
	@$(call tests_compile,$*) $(call tests_build_flags,$*) $(TESTS_CORE)/quarry.c -o $@

.PRECIOUS: $(TESTS_OUT)/steps-%/quarry.o
$(TESTS_OUT)/steps-%/quarry.o: $(TESTS_CORE_FILES) $(TESTS_HEADERS) tests/support/count.awk | tests-tools
	@mkdir -p $(@D)
	@$(call tests_compile,steps) $(call tests_build_flags,steps-$*) -S $(TESTS_CORE)/quarry.c -o $(@:.o=.s)
	@awk -f tests/support/count.awk $(@:.o=.s) >$(@D)/counted.s
	@gcc -c $(@D)/counted.s -o $@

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
  $(TESTS_CORE_FILES) tests/core/unit/inside.h

# $(call tests_program,NAME,SOURCES,BUILDS) makes $(TESTS_OUT)/BUILD/NAME for each build, and
# NAME.log beside it, which runs it. Slow builds run it with --quick.
tests_program = $(foreach build,$(3),$(eval \
  $(call tests_link_rule,$(1),$(2),$(build),$(call tests_toolchain,$(build)))))
define tests_link_rule
$(TESTS_OUT)/$(3)/$(1): $(TESTS_OUT)/$(3)/quarry.o $(TESTS_OUT)/$(3)/port.o \
  $(call tests_objects,$(4),$(2) tests/support/main.c tests/support/heap.c tests/support/lender.c \
    $(call tests_cmocka,$(4)))
	@$(call tests_cc,$(3)) $$^ -pthread $(if $(call tests_cmocka,$(4)),,-lcmocka -lz) -o $$@
$(TESTS_OUT)/$(3)/$(1).log: $(TESTS_OUT)/$(3)/$(1) tests-force
	@tests/support/tally.sh run $$@ $$< $(if $(filter gcc-% steps-fence,$(3)),,--quick)
endef
tests_logs = $(2:%=$(TESTS_OUT)/%/$(1).log)

TESTS_BUILDS := $(foreach toolchain,gcc clang m32 asan tsan debug cover,$(TESTS_PORTS:%=$(toolchain)-%))
$(call tests_program,unit,$(wildcard tests/core/unit/*.c),$(TESTS_BUILDS))
$(call tests_program,misuse,$(wildcard tests/core/misuse/*.c),$(TESTS_BUILDS))
$(call tests_program,model,$(wildcard tests/core/model/*.c),$(TESTS_BUILDS))
$(call tests_program,stress,$(wildcard tests/concurrency/stress/*.c) harness/checker.c,$(TESTS_BUILDS))
TESTS_PRESSED := steps-fence gcc-fence steps-unique steps-lock debug-fence steps-debugfence
$(call tests_program,pressure,$(wildcard tests/core/pressure/*.c) harness/trace_reader.c,$(TESTS_PRESSED))

$(TESTS_OUT)/link.log: tests-force | tests-tools
	$(call need,lld gcc-riscv64-linux-gnu)
	@mkdir -p $(@D)
	@tests/support/tally.sh run $@ tests/core/pressure/link.sh $(TESTS_CORE) $(@:.log=)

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

TESTS_SUITES := suite-unit suite-misuse suite-model suite-pressure suite-stress
SUITES += $(TESTS_SUITES)
.PHONY: $(TESTS_SUITES) tests-quick

# Each variant of the port runs in full under gcc; the other toolchains share them out.
TESTS_SPREAD := $(TESTS_PORTS:%=gcc-%) clang-unique m32-fence m32-single asan-fence asan-lock
suite-unit: $(call tests_logs,unit,$(TESTS_SPREAD)) \
  $(TESTS_OUT)/top.log
suite-misuse: $(call tests_logs,misuse,$(TESTS_PORTS:%=gcc-%) m32-fence asan-fence)
suite-model: $(call tests_logs,model,$(filter-out asan-lock,$(TESTS_SPREAD)) debug-lock)
suite-stress: $(call tests_logs,stress,$(foreach port,fence unique lock,gcc-$(port) tsan-$(port)) \
  asan-fence debug-lock)
suite-pressure: $(call tests_logs,pressure,$(TESTS_PRESSED)) $(TESTS_OUT)/link.log
$(TESTS_SUITES):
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

# In parts, so that they run side by side.
TIDY_TESTS_unit := core/unit core/unit/*
TIDY_TESTS_pressure := core/pressure concurrency/stress
TIDY_TESTS_others := support core/misuse core/model core/fuzz
TIDY_TESTS := $(addprefix tidy-tests-,unit pressure others)
TIDY += $(TIDY_TESTS)
.PHONY: $(TIDY_TESTS)
$(TIDY_TESTS): tidy-tests-%:
	$(call tidy,$(wildcard $(TIDY_TESTS_$*:%=tests/%/*.c)),$(TESTS_FLAGS) -Isrc)

# Between them, these two see both guards, and both the release and the debug layer.
TIDY_CORE_fence := $(TESTS_GUARD_fence)
TIDY_CORE_debug := $(TESTS_GUARD_lock) $(TESTS_CORE_debug)
TIDY += tidy-core-fence tidy-core-debug
.PHONY: tidy-core-fence tidy-core-debug
tidy-core-fence tidy-core-debug: tidy-core-%:
	$(call tidy,src/quarry.c,$(TESTS_FLAGS) $(TIDY_CORE_$*))
