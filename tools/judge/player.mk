# Links the player with the judged code, which comes as AM_OBJS.
comma := ,
linker_flag = $(if $(filter x86_64-qemu,$(ARCH)),,-Wl$(comma))$(1)

AM_NAME := judge
AM_SRCS := harness/checker.c $(patsubst %,tools/judge/player/%.c,main script calls watch library \
  $(if $(filter native,$(ARCH)),hosted lockstep $(if $(SAN),,accesses),bare))
AM_CFLAGS := -Iharness -Ikernel/include -Ikernel/framework
AM_LDFLAGS := $(call linker_flag,--wrap=halt) \
  $(foreach name,$(ABSENT),$(call linker_flag,--defsym=judge_$(name)=judge_absent))

include abstract-machine/am.mk
