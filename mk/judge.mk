# The judge of any pmm.c, and its tests.
.PHONY: judge suite-judge tidy-judge tidy-judge-course

# What the user typed is never expanded: a path may hold any character.
unexport PMM CHECK
judge: export JUDGE_PMM = $(value PMM)
judge: export JUDGE_CHECK = $(value CHECK)
judge: export JUDGE_ARCH = $(if $(filter command,$(origin ARCH)),$(value ARCH))

## judge: say what is wrong with anybody's allocator for the course
##   PMM=pmm.c or a kernel/ folder [ARCH=native|x86_64-qemu|riscv64-qemu] [CHECK='name ...']
judge:
	$(call need,python3 gcc libc6-dev binutils)
	@PYTHONPATH=tools python3 -B -S -m judge

SUITES += suite-judge
suite-judge: build/dist/course/pmm.c
	$(call need,python3 gcc libc6-dev binutils)
	@$(PYTHON_SUITE) tests/tools/judge/test_judge.py tests/tools/judge/test_explanations.py

TIDY += tidy-judge tidy-judge-course
# clang-tidy 14 understands va_start only in the first file that it is given.
judge_first := tools/judge/player/library.c
judge_sources := $(wildcard tools/judge/player/*.c tests/tools/judge/kernel/src/*.c) \
  $(wildcard tests/tools/judge/small/*.c) tests/tools/judge/one-lock-buddy.c
tidy-judge:
	$(call tidy,$(judge_first) $(filter-out $(judge_first),$(judge_sources)), \
	  $(call am_tidy_flags,native) -Iharness -Ikernel/include -Ikernel/framework \
	  -Itests/tools/judge/kernel/include)
tidy-judge-course:
	$(call tidy,tools/judge/course/klib.c tests/tools/judge/quirks.c, \
	  -std=gnu11 -fno-builtin -DJUDGE_YEAR=2025 -DYEAR=2025 -D__ISA_X86_64__ -D__ARCH_X86_64_QEMU \
	  -D__PLATFORM_QEMU -Itools/judge/course -Iabstract-machine/include)
