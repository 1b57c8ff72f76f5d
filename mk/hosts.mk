# The tests of Quarry in other people's builds: the drop-ins, the compile matrix, make install, CMake
# and the examples. Each log is one run of a script in tests/hosts/, named with its arguments.
hosts_runs := install kbuild defaults examples checkers rtos+lk rtos+nuttx unikraft \
  $(addprefix dropins+,course-x86_64 course-x86 course-native xv6-riscv xv6-x86) \
  $(foreach cc,gcc clang,$(addprefix matrix+$(cc)+,x86_64 i386 rv64 rv32 aarch64))
hosts_logs := $(hosts_runs:%=build/hosts/%.log)

SUITES += suite-hosts
APART += suite-hosts
.PHONY: suite-hosts hosts-tools $(hosts_logs)

suite-hosts: $(hosts_logs)
	@tests/support/tally.sh sum $^

hosts-tools:
	$(call need,gcc g++ libc6-dev-i386 lib32gcc-12-dev binutils clang llvm gcc-riscv64-linux-gnu \
	  gcc-aarch64-linux-gnu python3 git cmake pkg-config)

# The scripts run make as a user would, with none of this one's settings.
$(hosts_logs): build/hosts/%.log: hosts-tools dist
	@mkdir -p $(@D) && set -- $(subst +, ,$*) && script=$$1 && shift && \
	  env -u MAKEFLAGS -u MAKELEVEL tests/support/tally.sh run $@ sh tests/hosts/$$script.sh "$$@"

hosts_am := -Iinclude -Iabstract-machine/include -Itests/hosts
hosts_guide := -Iinclude -Iexamples -Iexamples/fence
hosts_front = -std=gnu11 -fno-builtin -Iinclude -Isrc
hosts_tidy := $(addprefix tidy-hosts-,course machine xv6-riscv xv6-x86 lk nuttx kernels riscv programs)
TIDY += $(hosts_tidy)
.PHONY: $(hosts_tidy)

tidy-hosts-course:
	$(call tidy,ports/course/pmm.c $(wildcard tests/hosts/course/*.c), \
	  $(hosts_am) $(hosts_front) -Iports/course -Itests/hosts/course -Iharness)
tidy-hosts-machine:
	$(call tidy,tests/hosts/machine.c,$(call am_tidy_flags,native))
tidy-hosts-xv6-riscv:
	$(call tidy,ports/xv6-riscv/kalloc.c examples/xv6/pages.c \
	  $(wildcard tests/hosts/xv6/*.c), \
	  $(hosts_am) $(hosts_front) -Iports/xv6-riscv -Itests/hosts/xv6 -Iexamples/xv6 -DCODE_SIZE=1)
tidy-hosts-xv6-x86:
	$(call tidy,ports/xv6-x86/kalloc.c,$(hosts_front) -m32 -Iports/xv6-x86 -Itests/hosts/xv6)
# Between them these two call most of the core, so it is here that it is analysed at length.
tidy-hosts-lk tidy-hosts-nuttx: tidy-hosts-%:
	$(call tidy,ports/$*/quarry_heap.c tests/hosts/$*/test.c,$(call am_tidy_flags,native) \
	  -Iinclude -Isrc -Iharness -Iports/$* -Itests/hosts/$* -DSMP_MAX_CPUS=4 -DPAGE_KB=4 -DCONFIG_SMP)
tidy-hosts-kernels:
	$(call tidy,$(filter-out %/cmake/main.c,$(wildcard examples/*/main.c examples/*/x86.c)), \
	  $(call am_tidy_flags,x86_64-qemu) $(hosts_guide))
tidy-hosts-riscv:
	$(call tidy,$(wildcard examples/*/riscv.c),$(call am_tidy_flags,riscv64-qemu) $(hosts_guide))
tidy-hosts-programs:
	$(call tidy,examples/unit_test/threads.c examples/cmake/main.c \
	  tests/hosts/posix.c $(wildcard tests/hosts/defaults/*.c),-Iinclude)
