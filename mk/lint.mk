# The linters. Every C file must be named by some part's `tidy` call, with the flags it builds with.
define tidy
$(call need,clang-tidy clang)
@mkdir -p build/lint && printf '%s\n' $(1) >build/lint/$@.files
@clang-tidy --quiet $(1) -- -Wall -Wextra $(2) >build/lint/$@.log 2>&1 || \
  { cat build/lint/$@.log; exit 1; }
endef

sources = $(shell find $(filter-out build,$(wildcard *)) -name '$(1)')

SUITES += suite-lint
.PHONY: suite-lint lint-format lint-python lint-tidy

suite-lint: lint-format lint-python lint-tidy
	@echo "3 passed, 0 failed"

lint-format:
	$(call need,clang-format)
	@clang-format --dry-run -Werror $(call sources,*.[ch])

lint-python:
	$(call need,flake8 mypy)
	@flake8
	@mypy --strict --cache-dir build/mypy --no-error-summary --scripts-are-modules \
	  $(filter-out tests/%,$(call sources,*.py))

lint-tidy:
	@rm -rf build/lint
	@$(MAKE) $(TIDY)
	@for file in $(call sources,*.c); do \
	  grep -qxF $$file build/lint/*.files || { echo "$$file: no tidy call names it"; bad=1; }; \
	done; [ -z "$$bad" ]
