# Included at the end of Linux's mm/Makefile.
ifdef CONFIG_QUARRY
obj-y := $(filter-out slub.o,$(obj-y)) quarry/
CFLAGS_slab_common.o += -include $(srctree)/mm/quarry/own_kmalloc.h
endif
