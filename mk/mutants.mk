# Planted faults: see tests/core/mutants/faults.txt. MUTANTS holds shell patterns that pick some of them.
SUITES += suite-mutants
.PHONY: mutants suite-mutants

## mutants: plant faults in copies of the core, and fail if the tests miss one (some minutes)
mutants: export MUTANTS := $(MUTANTS)
mutants:
	$(call need,python3 gcc)
	@set -f; python3 tests/core/mutants/run.py kill $$MUTANTS

suite-mutants:
	$(call need,python3 gcc)
	@python3 tests/core/mutants/run.py check
