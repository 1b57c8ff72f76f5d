# Linux on Quarry: see docs/linux.md.
LINUX := 6.12
LINUX_VERSIONS := $(patsubst ports/linux/linux-%.c,%,$(wildcard ports/linux/linux-*.c))
LINUX_BUILD := build/linux
LINUX_TESTS := tests/hosts/linux
LINUX_PORT := $(wildcard ports/linux/*.* ports/linux/K* ports/linux/include/*)
LINUX_PROBE := $(wildcard $(LINUX_TESTS)/probe/*) harness/random.h harness/sizes.h

linux_folder := $(LINUX_BUILD)/$(LINUX)
linux_archive := /usr/src/linux-source-$(LINUX).tar.xz
linux_shell = $(filter 1,$(SHELL_ONLY))
linux_run = @python3 -B $(LINUX_TESTS)/run.py $(LINUX)

# $(call linux_build,KERNELS,MORE PACKAGES). Two kernels may share a folder, so they take turns.
define linux_build
$(if $(filter-out $(LINUX_VERSIONS),$(LINUX))$(filter-out 1,$(words $(LINUX))), \
  $(error LINUX is not one of: $(LINUX_VERSIONS)))
@tools/setup.sh install linux-source-$(LINUX) xz-utils flex bison bc libelf-dev cpio \
  gcc libc6-dev binutils python3 qemu-system-x86 $(2)
@env -u MAKEFLAGS $(MAKE) -s LINUX=$(LINUX) $(LINUX_BUILD)/initrd.cpio \
  $(1:%=$(linux_folder)/%.bzImage)
endef

.PHONY: linux linux-boots linux-defconfig linux-time

## linux: build Linux on Quarry, run a load on it, and measure it beside SLUB
##   [LINUX=6.12|6.1] [SHELL_ONLY=1]
##   linux-boots measures ten boots, and linux-time nanoseconds; linux-defconfig boots a defconfig
linux:
	$(if $(filter-out 0 1,$(SHELL_ONLY)),$(error SHELL_ONLY is not one of: 0 1))
	$(call linux_build,checked-quarry $(if $(linux_shell),,lean-slub lean-quarry))
	$(linux_run) $(if $(linux_shell),shell,all)

linux-boots:
	$(call linux_build,lean-slub lean-quarry)
	$(linux_run) boots

linux-defconfig:
	$(call linux_build,defconfig-quarry,libssl-dev)
	$(linux_run) defconfig

linux-time:
	$(call linux_build,lean-quarry)
	@$(LINUX_TESTS)/timed/build.sh $(LINUX) lean
	@python3 -B $(LINUX_TESTS)/timed.py $(LINUX)

$(linux_folder)/unpacked: $(wildcard $(linux_archive))
	@echo "linux: unpacking $(linux_archive)"
	@rm -rf $(@D) && mkdir -p $(@D)/source
	@tar -C $(@D)/source --strip-components=1 --no-same-owner -xf $(linux_archive) && touch $@

$(linux_folder)/%.bzImage: $(linux_folder)/unpacked $(LINUX_PROBE) $(LINUX_TESTS)/build.sh \
  $(wildcard $(LINUX_TESTS)/config/*) | build/dist/quarry.c build/dist/quarry.h
	@$(LINUX_TESTS)/build.sh $(LINUX) $(subst -, ,$*)

$(patsubst %,$(linux_folder)/%-quarry.bzImage,checked lean defconfig): $(LINUX_PORT) \
  build/dist/quarry.c

# Unpacked, not installed: it would replace the host's busybox, and rebuild the host's initramfs.
$(LINUX_BUILD)/busybox:
	@rm -rf $@.deb && mkdir -p $@.deb && cd $@.deb && apt-get download -qq busybox-static && \
	  dpkg-deb -x *.deb .
	@cp $@.deb/bin/busybox $@ && rm -r $@.deb

$(LINUX_BUILD)/initrd.cpio: $(LINUX_TESTS)/init $(wildcard $(LINUX_TESTS)/*.c) \
  $(LINUX_BUILD)/busybox
	@rm -rf $(@D)/root && mkdir -p $(addprefix $(@D)/root/,bin dev proc sys tmp)
	@cp $< $(@D)/root && cp $(@D)/busybox $(@D)/root/bin
	@for name in names hog; do \
	  gcc -O2 $(WARN) -static -s $(LINUX_TESTS)/$$name.c -o $(@D)/root/bin/$$name || exit; done
	@(cd $(@D)/root && find . | cpio -o -H newc -R 0:0 --quiet) >$@

TIDY += tidy-linux-kernel tidy-linux-user
.PHONY: tidy-linux-kernel tidy-linux-user

# The core is linted as src/, so here quarry.c is empty.
tidy-linux-kernel:
	@$(LINUX_TESTS)/stand_in.sh build/hosts/linux && touch build/hosts/linux/include/quarry.c
	$(call tidy,$(wildcard ports/linux/*.c $(LINUX_TESTS)/probe/*.c) \
	  $(LINUX_TESTS)/timed/machine.c,-std=gnu11 -nostdinc -Wno-unused-parameter \
	  $(addprefix -I,ports/linux ports/linux/include $(LINUX_TESTS) $(LINUX_TESTS)/probe harness \
	  include build/hosts/linux/include build/hosts/linux/mm/quarry))

tidy-linux-user:
	$(call tidy,$(LINUX_TESTS)/timed/main.c $(wildcard $(LINUX_TESTS)/*.c),)
