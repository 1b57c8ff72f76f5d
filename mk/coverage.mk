# The lines and branches of the release core that the tests reach. Each guard must pass by itself.
# Only tests with one thread count, so the figures are the same on every run.
SUITES += suite-coverage
.PHONY: coverage suite-coverage

## coverage: fail if the tests reach under 98% of the core's lines or 95% of its branches
coverage: coverage-fence coverage-lock

suite-coverage: coverage
	@echo "2 passed, 0 failed"

coverage-%: COVERAGE_PROGRAMS = $(addprefix $(TESTS_OUT)/cover-$*/,unit misuse model)
coverage-%:
	@rm -f $(TESTS_OUT)/cover-$*/*.profraw
	@LLVM_PROFILE_FILE=$(TESTS_OUT)/cover-$*/%p.profraw $(MAKE) $(COVERAGE_PROGRAMS:=.log)
	@tests/support/tally.sh sum $(COVERAGE_PROGRAMS:=.log)
	@tests/support/coverage.sh $(TESTS_OUT)/cover-$* $(TESTS_CORE) 98 95
