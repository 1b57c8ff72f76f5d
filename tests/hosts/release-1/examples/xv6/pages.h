/* Shared pages and superpages for xv6. In a real tree these lines go in defs.h. */
void kshare(void *page);
int kshared(void *page);
void kunshare(void *page);
void *superalloc(void);
