# make install [PREFIX=/usr/local] [DESTDIR=]; in the distribution, this file is the Makefile.
# It puts these under PREFIX:
#   include/quarry.h, include/quarry_libc.h   the headers, for C and C++
#   lib/libquarry.a                           Quarry with the POSIX port
#   lib/pkgconfig/quarry.pc                   its flags
#   share/quarry/                             quarry.c, the headers, the ports and a CMakeLists.txt
QUARRY_DIST ?= .

# Other projects spell these in lower case. A calling make passes on its own, which are not for us.
quarry_spelt = $(if $(and $(filter 0command,$(MAKELEVEL)$(origin $(1))),$(filter undefined,$(origin $(2)))), \
  $(error $(1)= is spelt $(2)=))
$(call quarry_spelt,prefix,PREFIX)
$(call quarry_spelt,destdir,DESTDIR)

# The paths travel unexpanded and in the environment, so that any character in them stays text.
.PHONY: install
unexport PREFIX DESTDIR
install: export QUARRY_PREFIX := $(value PREFIX)
install: export QUARRY_DESTDIR := $(value DESTDIR)
install:
	@sh $(QUARRY_DIST)/install.sh
