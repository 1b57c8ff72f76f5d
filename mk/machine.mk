include abstract-machine/flags.mk

# Make would expand a setting from the command line whenever it starts a recipe.
$(foreach name,smp mem mainargs,$(if $(filter command line,$(origin $(name))), \
  $(eval override $(name) := $$(value $(name)))))

SUITES += suite-machine
TIDY += $(AM_ARCHS:%=tidy-machine-%)
.PHONY: suite-machine $(AM_ARCHS:%=tidy-machine-%)

suite-machine:
	$(call need,python3 llvm)
	@python3 tests/machine/test_machine.py

MACHINE_SHARED.x86_64-qemu := $(AM_HOME)/common $(AM_HOME)/klib $(AM_HOME)/qemu tests/machine

$(AM_ARCHS:%=tidy-machine-%): tidy-machine-%:
	$(call tidy,$(wildcard $(addsuffix /*.c,$(AM_HOME)/$* $(MACHINE_SHARED.$*))), \
	  $(call am_tidy_flags,$*))
