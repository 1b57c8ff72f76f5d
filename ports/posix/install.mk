# make install [PREFIX=/usr/local] [DESTDIR=]; in the distribution, this file is the Makefile.
QUARRY_DIST ?= .

# The paths travel unexpanded and in the environment, so that any character in them stays text.
.PHONY: install
unexport PREFIX DESTDIR
install: export QUARRY_PREFIX := $(value PREFIX)
install: export QUARRY_DESTDIR := $(value DESTDIR)
install:
	@sh $(QUARRY_DIST)/install.sh
