struct spinlock;

void initlock(struct spinlock *lock, char *name);
void acquire(struct spinlock *lock);
void release(struct spinlock *lock);
int cpuid(void);
void panic(char *message) __attribute__((noreturn));
void *memset(void *to, int value, uint size);

#ifdef __i386__
void pushcli(void);
void popcli(void);
void cprintf(char *format, ...);
void kinit1(void *vstart, void *vend);
void kinit2(void *vstart, void *vend);
char *kalloc(void);
void kfree(char *v);
#else
void push_off(void);
void pop_off(void);
void consputc(int ch);
void kinit(void);
void *kalloc(void);
void kfree(void *pa);
#endif

/* Ordinary words that xv6 has taken. */
void begin_op(void), fork(void), holding(void), kill(void), readi(void), sched(void), sleep(void),
    wait(void), wakeup(void), walk(void), yield(void);
extern uint ticks;
