include abstract-machine/flags.mk

# Make would expand a setting from the command line whenever it starts a recipe.
$(foreach name,smp mem mainargs,$(if $(filter command line,$(origin $(name))), \
  $(eval override $(name) := $$(value $(name)))))

SUITES += suite-machine suite-litmus
ALONE += suite-litmus
TIDY += $(AM_ARCHS:%=tidy-machine-%)
.PHONY: suite-machine suite-litmus $(AM_ARCHS:%=tidy-machine-%)

# The litmus test of the fence can fail only while the host runs two of its CPUs at once.
machine_litmus := store_buffering
machine_tests.machine := ^(?!.*$(machine_litmus))
machine_tests.litmus := $(machine_litmus)

suite-machine suite-litmus: suite-%:
	$(call need,python3 llvm)
	@$(PYTHON_SUITE) tests/kernel/machine/test_machine.py -k '$(machine_tests.$*)'

# clang-tidy 14 understands va_start only in the first file of a call.
MACHINE_TIDY.x86_64-qemu := $(addprefix $(AM_HOME)/,klib/*.c common/*.c qemu/*.c)
MACHINE_TIDY.riscv64-qemu := $(addprefix tests/kernel/machine/,klib.c events.c fence.c probe.c)

$(AM_ARCHS:%=tidy-machine-%): tidy-machine-%:
	$(call tidy,$(MACHINE_TIDY.$*) $(AM_HOME)/$*/*.c,$(call am_tidy_flags,$*))
