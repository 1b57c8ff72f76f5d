# A stand-in for Unikraft's build: it reads the library in LIBQUARRY_BASE as that does. Settings are
# given as CONFIG_NAME=VALUE, beside the defaults of the library's menu.
here := $(dir $(lastword $(MAKEFILE_LIST)))
defaults := $(shell awk '/^(menu)?config / { name = $$2 } /^\tdefault y/ { print name }' \
  $(LIBQUARRY_BASE)/Config.uk)
$(foreach name,$(defaults),$(eval CONFIG_$(name) := y))
addlib_s = library-$(2) := $(1)
include $(LIBQUARRY_BASE)/Makefile.uk

ARCH := native
AM_SRCS := $(if $(filter libquarry,$(library-y)),$(LIBQUARRY_SRCS-y:|isr=)) $(wildcard $(here)*.c)
AM_CFLAGS := -O0 -I$(here) -I$(here)../../../harness $(CINCLUDES-y) $(LIBUKBOOT_CFLAGS-y) \
  $(foreach name,$(filter CONFIG_%,$(.VARIABLES)),-D$(name)=$(patsubst y,1,$($(name))))
include $(here)../../../abstract-machine/am.mk
