# The targets that `make help` lists are public. Each part's rules are in mk/, and may add to:
#   SUITES   targets that `make test` runs; each ends with a line "N passed, N failed"
#   APART    those of them that build nothing that another suite builds, but for `dist`
#   ALONE    those of them that need every core to themselves
#   TIDY     targets that run clang-tidy, as `$(call tidy,FILES,FLAGS)`
MAKEFLAGS += --no-builtin-rules --no-print-directory
.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

WARN := -Wall -Wextra -Werror
# With the warning that gcc does not know.
CLANG := clang -Wcomma
CORE := $(wildcard src/*.c src/*/*.h) include/quarry.h
PYTHON_SUITE := python3 tests/support/suite.py
need = @tools/setup.sh need $(1)
PARTS := $(sort $(wildcard mk/*.mk))

# The settings are those that `make help` shows, and those of a C build.
include abstract-machine/spelling.mk
help_mark := \#\#
settings := $(sort $(shell grep -h '^$(help_mark)' Makefile $(PARTS) | grep -o '[A-Za-z_]*=' | tr -d =))
$(call am_check_spelling,error,$(settings))
$(foreach name,$(filter-out $(settings) CC AR CFLAGS CPPFLAGS MUTANTS,$(am_typed)), \
  $(if $(findstring _,$(name)),,$(warning $(name)= is not a setting that `make help` lists)))

include $(PARTS)
SUITES += suite-setup

.PHONY: help setup test clean suite-setup

# Beside other goals, setup makes each `need` install what it lacks. Tests run under time limits and
# with clean environments, so their packages are installed first.
ifneq ($(filter setup,$(MAKECMDGOALS)),)
export QUARRY_SETUP := 1
endif
other_goals := $(filter-out setup clean help,$(MAKECMDGOALS))
setup_first := $(if $(other_goals),$(filter test mutants suite-%,$(other_goals)),everything)

## setup: install the missing packages: all that the tests need or, before a goal, what it needs
setup:
	@$(if $(setup_first),tools/setup.sh install,:)

# Two suites must not build one file at once. So those that share build/tests make one chain for
# tests/run.py, and those that are not known to be apart make another. The long ones start first.
CORE_SUITES := $(TESTS_SUITES) suite-debug suite-schedules suite-coverage
test_chain = $(shell echo $(1) | tr ' ' ,)
test_chains = $(call test_chain,$(filter $(CORE_SUITES),$(SUITES))) \
  $(call test_chain,$(filter-out $(CORE_SUITES) $(APART) $(ALONE),$(SUITES))) \
  $(filter $(APART),$(SUITES)) --alone $(filter $(ALONE),$(SUITES))

## test: run every test and linter
test: | $(filter setup,$(MAKECMDGOALS))
	$(call need,python3)
	@$(MAKE) -s dist
	@MAKE='$(MAKE_COMMAND)' python3 tests/run.py $(test_chains)

suite-setup:
	$(call need,python3 lld qemu-system-x86 qemu-system-misc spin cmake)
	@$(PYTHON_SUITE) tests/tools/setup/test_setup.py

## clean: remove everything that was built
clean:
	rm -rf build

## help: list the targets
help:
	@sed -n 's/^## \([a-z]*\): /\1\t/p; s/^##  */\t  /p' Makefile $(PARTS) | expand -t 10
