# The linters. Every C file must be named by some part's `tidy` call, with the flags it builds with.
# clang-tidy shows only those of the compiler's warnings that are errors.
define tidy
$(call need,clang-tidy clang)
@mkdir -p build/lint && printf '%s\n' $(1) >build/lint/$@.files
@clang-tidy --quiet $(1) -- -Wall -Wextra -Werror=comma $(2) >build/lint/$@.log 2>&1 || \
  { cat build/lint/$@.log; exit 1; }
endef

sources = $(shell find $(filter-out build,$(wildcard *)) -name '$(1)')

LINTERS := lint-format lint-flake8 lint-mypy lint-includes lint-ports
SUITES += suite-lint
APART += suite-lint
.PHONY: suite-lint $(LINTERS) lint-named

# Each linter and each part's tidy target counts as one test.
build/lint/%.passed: %
	@touch $@

suite-lint:
	@rm -rf build/lint && mkdir -p build/lint
	@$(MAKE) -k $(patsubst %,build/lint/%.passed,$(LINTERS) $(TIDY)); \
	$(MAKE) build/lint/lint-named.passed; \
	passed=$$(find build/lint -name '*.passed' | wc -l); \
	failed=$$(($(words $(sort $(LINTERS) $(TIDY) lint-named)) - passed)); \
	echo "$$passed passed, $$failed failed"; [ $$failed = 0 ]

lint-format:
	$(call need,clang-format)
	@clang-format --dry-run -Werror $(call sources,*.[ch])

lint-flake8:
	$(call need,flake8)
	@flake8

lint-mypy:
	$(call need,mypy)
	@mypy --strict --cache-dir build/mypy --no-error-summary --scripts-are-modules \
	  $(filter-out tests/%,$(call sources,*.py))

lint-includes lint-ports: lint-%:
	$(call need,python3)
	@python3 tests/core/layers.py $*

# It reads what the tidy targets have left.
lint-named:
	@for file in $(call sources,*.c); do \
	  grep -qxF $$file build/lint/*.files || { echo "$$file: no tidy call names it"; bad=1; }; \
	done; [ -z "$$bad" ]
