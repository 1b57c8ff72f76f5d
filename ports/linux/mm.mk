# Included at the end of Linux's mm/Makefile.
ifdef CONFIG_QUARRY

# These reach into SLUB's own slabs.
quarry-excludes := MEMCG HARDENED_USERCOPY KASAN KMSAN KFENCE MEM_ALLOC_PROFILING SLUB_KUNIT_TEST
# These promise a protection that Quarry would not give.
quarry-excludes += SLAB_FREELIST_RANDOM RANDOM_KMALLOC_CACHES SLAB_BUCKETS SLUB_DEBUG_ON
# Quarry spins with interrupts masked.
quarry-excludes += PREEMPT_RT

quarry-clashes := $(strip $(foreach name,$(quarry-excludes:%=CONFIG_%),$(if $($(name)),$(name))))
$(if $(quarry-clashes),$(error CONFIG_QUARRY needs these options off: $(quarry-clashes)))

obj-y := $(filter-out slub.o,$(obj-y)) quarry/
CFLAGS_slab_common.o += -include $(srctree)/mm/quarry/replaced.h
endif
