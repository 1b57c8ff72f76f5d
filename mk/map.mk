# The heap map, and the tests of it and of the trace reader.
MAP_FLAGS := -std=c11 -Iinclude -Isrc -Iharness -Itools/map -DQR_INSPECT

# Make would expand a path from the command line whenever it starts a recipe.
override OUT := $(value OUT)
export OUT
override AT := $(value AT)

.PHONY: map suite-trace suite-map tidy-map

## map: replay a trace or a console's log, and draw the heap
##   TRACE=file [OUT=heap.svg] [mem=128M] [AT=peak|end|EVENT]
map: export MAP_AT = $(or $(value AT),peak)
map: export MAP_MEM = $(or $(value mem),128M)
map: build/map/replay
	$(call need,python3)
	@python3 -B tools/map/heap_map.py $< "$$TRACE" "$$MAP_MEM" "$$MAP_AT" "$${OUT:-heap.svg}"

build/map/replay: tools/map/replay.c harness/trace_reader.c tools/map/quarry_port.h $(CORE) \
  $(wildcard harness/*.h) | $(filter setup,$(MAKECMDGOALS))
	$(call need,gcc libc6-dev zlib1g-dev)
	@mkdir -p $(@D)
	@gcc -O1 $(WARN) $(MAP_FLAGS) tools/map/replay.c harness/trace_reader.c src/quarry.c -lz -o $@

build/map/reader-test: tests/tools/trace/reader.c harness/trace_reader.c $(wildcard harness/*.h)
	$(call need,gcc libcmocka-dev zlib1g-dev)
	@mkdir -p $(@D)
	@gcc -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all $(WARN) $(MAP_FLAGS) \
	  $(filter %.c,$^) -lcmocka -lz -no-pie -o $@

SUITES += suite-trace suite-map
suite-trace: build/map/reader-test
	@tests/support/tally.sh run $<.log $< && tests/support/tally.sh sum $<.log

suite-map: build/map/replay
	@$(PYTHON_SUITE) tests/tools/map/pictures.py

TIDY += tidy-map
tidy-map:
	$(call tidy,$(wildcard harness/*.c tools/map/*.c tools/trace/*.c tests/tools/trace/*.c),$(MAP_FLAGS))
