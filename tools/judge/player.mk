# Links the player with the judged code, which comes as AM_OBJS.
comma := ,
linker_flag = $(if $(filter x86_64-qemu,$(ARCH)),,-Wl$(comma))$(1)

AM_NAME := judge
AM_SRCS := harness/checker.c $(patsubst %,tools/judge/player/%.c,main script calls watch library locks \
  $(if $(filter native,$(ARCH)),hosted lockstep $(if $(SAN),,accesses),bare)) \
  $(if $(filter native,$(ARCH)),harness/turns.c)
# An interrupt is told from its frame in a stack, which a tail call would drop.
AM_CFLAGS := -g1 -fno-optimize-sibling-calls -Iharness -Ikernel/include -Ikernel/framework
AM_LDFLAGS := $(call linker_flag,--wrap=halt) \
  $(foreach name,$(ABSENT),$(call linker_flag,--defsym=judge_$(name)=judge_absent))
# Out of the way of the course's heap addresses.
ifeq ($(ARCH),native)
AM_LDFLAGS += -Wl,-Ttext-segment=0x10000000
endif

include abstract-machine/am.mk
