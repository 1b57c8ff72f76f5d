/* Comes first in mm/slab_common.c. Its own versions of these take each slab to belong to one cache,
 * so the linker is to prefer those of calls.h. */
#pragma weak kfree
#pragma weak __ksize
