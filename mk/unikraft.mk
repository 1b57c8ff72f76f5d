# The Unikraft library, a folder of make dist. mk/dist.mk joins its C file, and mk/hosts.mk tests it.
unikraft_copies := $(addprefix build/dist/unikraft/,Config.uk Makefile.uk include/uk/quarry.h)

dist: $(unikraft_copies) build/dist/unikraft/include/quarry.h

$(unikraft_copies): build/dist/%: ports/%
	@mkdir -p $(@D) && cp $< $@

build/dist/unikraft/include/quarry.h: include/quarry.h
	@mkdir -p $(@D) && cp $< $@

TIDY += tidy-unikraft
.PHONY: tidy-unikraft
tidy-unikraft:
	$(call tidy,ports/unikraft/quarry_heap.c $(wildcard tests/hosts/unikraft/*.c), \
	  $(call am_tidy_flags,native) -Iinclude -Isrc -Iharness -Iports/unikraft \
	  -Iports/unikraft/include -Itests/hosts/unikraft -DCONFIG_UKPLAT_LCPU_MAXCOUNT=4 \
	  -DCONFIG_LIBUKALLOC_IFSTATS -DCONFIG_LIBUKALLOC_IFSTATS_GLOBAL)
