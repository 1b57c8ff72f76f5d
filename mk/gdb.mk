# The gdb script, and its tests.
GDB_MODULES := $(patsubst %,tools/gdb/gdb_%.py,target pages heap slots report address commands)

dist: build/dist/gdb/quarry.py
build/dist/gdb/quarry.py: tools/gdb/join.sh $(GDB_MODULES)
	@mkdir -p $(@D) && $^ >$@.$$$$ && mv $@.$$$$ $@

# Each compiler, width and build occurs. Optimising is slow, so only two of them do it.
gdb_compile.release-64 := gcc -O2 -g
gdb_compile.release-32 := $(CLANG) -m32 -O0 -g
gdb_compile.debug-64 := $(CLANG) -O0 -g -DQUARRY_DEBUG=1
gdb_compile.debug-32 := gcc -m32 -O0 -gdwarf-2 -DQUARRY_DEBUG=1
GDB_FLAGS := -std=c11 -Iinclude -Isrc -Iharness -Itools/map -DQR_INSPECT
GDB_PROGRAMS := $(addprefix build/gdb/,release-64 release-32 debug-64 debug-32)

# Static, so that gdb has no library's symbols to read.
$(GDB_PROGRAMS): build/gdb/%: tests/tools/gdb/heaps.c tools/map/quarry_port.h harness/random.h \
  $(CORE)
	$(call need,gcc clang libc6-dev libc6-dev-i386 lib32gcc-12-dev)
	@mkdir -p $(@D) && $(gdb_compile.$*) $(WARN) $(GDB_FLAGS) -static $< src/quarry.c -o $@

.PHONY: suite-gdb tidy-gdb
SUITES += suite-gdb
suite-gdb: $(GDB_PROGRAMS) build/dist/gdb/quarry.py
	$(call need,gdb python3)
	@$(PYTHON_SUITE) tests/tools/gdb/cores.py

TIDY += tidy-gdb
tidy-gdb:
	$(call tidy,tests/tools/gdb/heaps.c,$(GDB_FLAGS))
