#define PGSIZE 4096
