# build/dist installs and builds by itself, so that a tarball of it is a whole distribution.
INSTALL_FILES := $(addprefix build/dist/,Makefile install.sh CMakeLists.txt posix/quarry_port.h)

dist: $(INSTALL_FILES)
build/dist/Makefile: ports/posix/install.mk
build/dist/install.sh: ports/posix/install.sh
build/dist/CMakeLists.txt: CMakeLists.txt
build/dist/posix/quarry_port.h: ports/posix/quarry_port.h
$(INSTALL_FILES):
	@mkdir -p $(@D) && cp $< $@

## install: install the header, libquarry.a, quarry.pc and the dist files
##   [PREFIX=/usr/local] [DESTDIR=]
QUARRY_DIST := build/dist
include ports/posix/install.mk
install: dist install-tools

# Any C compiler will do, so these are asked for only by `make setup install`.
.PHONY: install-tools
install-tools:
	$(if $(QUARRY_SETUP),$(call need,gcc libc6-dev binutils))
