# Linux on Quarry: see docs/linux.md.
LINUX := build/linux
LINUX_TESTS := tests/hosts/linux
LINUX_ARCHIVE := /usr/src/linux-source-6.1.tar.xz
LINUX_PORT := $(wildcard ports/linux/*.* ports/linux/K* ports/linux/include/*)
LINUX_PROBE := $(wildcard $(LINUX_TESTS)/probe/*) harness/random.h harness/sizes.h

linux_shell = $(filter 1,$(SHELL_ONLY))
linux_kernels = checked-quarry $(if $(linux_shell),,lean-slub lean-quarry)

.PHONY: linux

## linux: build Linux 6.1 on Quarry, run a load on it, and measure it beside SLUB
##   [SHELL_ONLY=1]
linux:
	$(if $(filter-out 0 1,$(SHELL_ONLY)),$(error SHELL_ONLY is not one of: 0 1))
	@tools/setup.sh install linux-source-6.1 xz-utils flex bison bc libelf-dev cpio \
	  gcc libc6-dev binutils python3 qemu-system-x86
	@env -u MAKEFLAGS $(MAKE) -s $(LINUX)/initrd.cpio $(linux_kernels:%=$(LINUX)/%.bzImage)
	@python3 -B $(LINUX_TESTS)/run.py $(if $(linux_shell),shell)

$(LINUX)/unpacked: $(wildcard $(LINUX_ARCHIVE))
	@echo "linux: unpacking $(LINUX_ARCHIVE)"
	@rm -rf $(addprefix $(LINUX)/,linux-source-6.1 lean checked) && mkdir -p $(LINUX)
	@tar -C $(LINUX) --no-same-owner -xf $(LINUX_ARCHIVE) && touch $@

$(LINUX)/%.bzImage: $(LINUX)/unpacked $(LINUX_PROBE) $(wildcard $(LINUX_TESTS)/config/*) \
  $(LINUX_TESTS)/build.sh | build/dist/quarry.c build/dist/quarry.h
	@$(LINUX_TESTS)/build.sh $(subst -, ,$*)

$(LINUX)/checked-quarry.bzImage $(LINUX)/lean-quarry.bzImage: $(LINUX_PORT) build/dist/quarry.c

# Unpacked, not installed: it would replace the host's busybox, and rebuild the host's initramfs.
$(LINUX)/busybox:
	@rm -rf $@.deb && mkdir -p $@.deb && cd $@.deb && apt-get download -qq busybox-static && \
	  dpkg-deb -x *.deb .
	@cp $@.deb/bin/busybox $@ && rm -r $@.deb

$(LINUX)/initrd.cpio: $(LINUX_TESTS)/init $(LINUX_TESTS)/names.c $(LINUX)/busybox
	@rm -rf $(LINUX)/root && mkdir -p $(addprefix $(LINUX)/root/,bin dev proc sys tmp)
	@cp $< $(LINUX)/root && cp $(LINUX)/busybox $(LINUX)/root/bin
	@gcc -O2 $(WARN) -static -s $(LINUX_TESTS)/names.c -o $(LINUX)/root/bin/names
	@(cd $(LINUX)/root && find . | cpio -o -H newc -R 0:0 --quiet) >$@

TIDY += tidy-linux-kernel tidy-linux-user
.PHONY: tidy-linux-kernel tidy-linux-user

# The core is linted as src/, so here quarry.c is empty.
tidy-linux-kernel:
	@$(LINUX_TESTS)/stand_in.sh build/hosts/linux && touch build/hosts/linux/include/quarry.c
	$(call tidy,$(wildcard ports/linux/*.c $(LINUX_TESTS)/probe/*.c),-std=gnu11 -nostdinc \
	  -Wno-unused-parameter $(addprefix -I,ports/linux ports/linux/include $(LINUX_TESTS) harness \
	  include build/hosts/linux/include build/hosts/linux/mm/quarry))

tidy-linux-user:
	$(call tidy,$(LINUX_TESTS)/names.c,)
