# Lines and branches of the release core that the tests reach, at -O0 and with both guards. Only
# tests with one thread count, so the figures are the same on every run.
COVERAGE_BUILDS = $(TESTS_OUT)/cover-fence $(TESTS_OUT)/cover-lock
COVERAGE_PROGRAMS = $(foreach program,unit misuse model,$(COVERAGE_BUILDS:%=%/$(program)))
COVERAGE_PAGE = $(TESTS_OUT)/coverage/index.html

SUITES += suite-coverage
.PHONY: coverage suite-coverage

## coverage: fail if the tests reach under 98% of the core's lines or 95% of its branches
coverage:
	$(call need,gcovr)
	@rm -rf $(COVERAGE_BUILDS:%=%/*.gcda) $(dir $(COVERAGE_PAGE))
	@mkdir -p $(dir $(COVERAGE_PAGE))
	@$(MAKE) $(COVERAGE_PROGRAMS:=.log)
	@tests/support/tally.sh sum $(COVERAGE_PROGRAMS:=.log)
	@echo "line by line: $(COVERAGE_PAGE)"
	@gcovr --filter $(TESTS_CORE)/ --exclude '.*/inspect\.' --html-details $(COVERAGE_PAGE) \
	  --print-summary --fail-under-line 98 --fail-under-branch 95 $(COVERAGE_BUILDS)

suite-coverage: coverage
	@echo "1 passed, 0 failed"
