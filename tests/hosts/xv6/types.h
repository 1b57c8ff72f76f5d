/* This folder stands in for both xv6s. Like theirs, its headers have no guards and no includes. */
typedef unsigned uint;
#ifndef __i386__
typedef unsigned long uint64;
#endif
