/* hog memory MEGABYTES | hog sockets COUNT: takes that much, and exits. */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/socket.h>

static void take_memory(size_t megabytes) {
  size_t size = megabytes * 1000000;
  char *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (memory == MAP_FAILED) err(1, "mmap");
  for (size_t at = 0; at < size; at += 4096) memory[at] = 1;
}

static void take_sockets(size_t count) {
  struct rlimit files = {.rlim_cur = 2 * count, .rlim_max = 2 * count};
  if (setrlimit(RLIMIT_NOFILE, &files) != 0) err(1, "setrlimit");
  for (size_t i = 0; i < count; i++)
    if (socket(AF_INET, SOCK_STREAM, 0) < 0) err(1, "socket");
}

int main(int argc, char **argv) {
  if (argc != 3) errx(2, "usage: hog memory MEGABYTES | hog sockets COUNT");
  size_t amount = strtoul(argv[2], NULL, 10);
  if (!strcmp(argv[1], "memory"))
    take_memory(amount);
  else
    take_sockets(amount);
  return 0;
}
