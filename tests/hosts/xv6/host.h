/* What the stand-in for xv6 shows to its test. */
#ifndef HOSTS_XV6_HOST_H
#define HOSTS_XV6_HOST_H

#include "check.h"

#include "types.h"
#include "defs.h"
#include "memlayout.h"
#include "mmu.h"
#include "param.h"
#include "spinlock.h"

extern char end[];

/* Every lock given to initlock, in order. */
extern struct spinlock *host_locks[];
extern unsigned host_lock_count;

/* Until it is set, whatever needs mycpu() fails the run, as it would hang xv6 for x86. */
extern bool host_knows_cpus;

/* Calls function(argument), and gives the message that it panics with, or "". */
const char *host_panic_of(void (*function)(void *), void *argument);

#endif
