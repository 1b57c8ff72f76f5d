# The Unikraft library, a folder of make dist. mk/dist.mk joins its C file, and mk/hosts.mk tests it.
unikraft_copies := $(addprefix build/dist/unikraft/,Config.uk Makefile.uk include/uk/quarry.h)

dist: $(unikraft_copies) build/dist/unikraft/include/quarry.h

$(unikraft_copies): build/dist/%: ports/%
	@mkdir -p $(@D) && cp $< $@

build/dist/unikraft/include/quarry.h: include/quarry.h
	@mkdir -p $(@D) && cp $< $@

TIDY += tidy-unikraft
.PHONY: tidy-unikraft

# The port's header takes the core's place. The core has its own tidy call, and following each of
# ukalloc's calls into it takes the analyzer half a minute.
tidy-unikraft:
	@mkdir -p build/lint/unikraft && cp ports/unikraft/quarry_port.h build/lint/unikraft/quarry.c
	$(call tidy,ports/unikraft/quarry_heap.c $(wildcard tests/hosts/unikraft/*.c), \
	  $(call am_tidy_flags,native) -Iinclude -Iharness -Ibuild/lint/unikraft \
	  -Iports/unikraft/include -Itests/hosts/unikraft -DCONFIG_UKPLAT_LCPU_MAXCOUNT=4 \
	  -DCONFIG_LIBUKALLOC_IFSTATS -DCONFIG_LIBUKALLOC_IFSTATS_GLOBAL)
