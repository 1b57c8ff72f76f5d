DIST_FRONTS := course/pmm.c xv6-riscv/kalloc.c xv6-x86/kalloc.c lk/quarry_heap.c nuttx/quarry_heap.c \
  unikraft/quarry_heap.c

## dist: write the files to drop into a kernel, in build/dist
.PHONY: dist
dist: $(addprefix build/dist/,quarry.c quarry.h quarry_libc.h $(DIST_FRONTS))

define dist_join
$(call need,python3)
@mkdir -p $(@D) && python3 tools/dist.py $< $(1) >$@.$$$$ && mv $@.$$$$ $@
endef

build/dist/quarry.h build/dist/quarry_libc.h: build/dist/%: include/%
	@mkdir -p $(@D) && cp $< $@

build/dist/quarry.c: src/quarry.c $(CORE) tools/dist.py
	$(call dist_join,quarry.h quarry_port.h)

$(addprefix build/dist/,$(DIST_FRONTS)): build/dist/%: ports/% $(wildcard ports/*/*.h) $(CORE) \
  include/quarry_libc.h tools/dist.py
	$(call dist_join)
