# The targets that `make help` lists are public. Each part's rules are in mk/, and may add to:
#   SUITES   targets that `make test` runs; each ends with a line "N passed, N failed"
#   TIDY     targets that run clang-tidy, as `$(call tidy,FILES,FLAGS)`
MAKEFLAGS += --no-builtin-rules --no-print-directory
.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

WARN := -Wall -Wextra -Werror
CORE := $(wildcard src/*.c src/*.h) include/quarry.h
PYTHON_SUITE := python3 tests/support/suite.py
need = @tools/setup.sh need $(1)

include $(sort $(wildcard mk/*.mk))

.PHONY: help setup test clean

## setup: install the Debian packages that are missing
setup:
	@tools/setup.sh install

## test: run every test and linter
test: | $(filter setup,$(MAKECMDGOALS))
	$(call need,python3)
	@MAKE='$(MAKE)' python3 tests/run.py $(SUITES)

## clean: remove everything that was built
clean:
	rm -rf build

## help: list the targets
help:
	@sed -n 's/^## \([a-z]*\): /\1\t/p; s/^##  */\t  /p' Makefile $(sort $(wildcard mk/*.mk)) | expand -t 10
