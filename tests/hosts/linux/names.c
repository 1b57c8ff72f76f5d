/* names make|delete|thin|miss FOLDER COUNT [FIRST STEP]: one system call or two on each of many
 * file names. In a shell loop, the shell's own work would hide the allocator's. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool make(const char *name) {
  int file = open(name, O_WRONLY | O_CREAT | O_EXCL, 0600);
  return file >= 0 && close(file) == 0;
}

static bool erase(const char *name) { return unlink(name) == 0; }

/* Leaves every hundredth file, so that the survivors are spread over all the memory there was. */
static bool thin(const char *name) { return atoi(strchr(name, '-') + 1) % 100 == 0 || erase(name); }

static bool miss(const char *name) { return access(name, F_OK) != 0 && errno == ENOENT; }

int main(int argc, char **argv) {
  if (argc != 4 && argc != 6)
    errx(2, "usage: names make|delete|thin|miss FOLDER COUNT [FIRST STEP]");
  bool (*act)(const char *) = !strcmp(argv[1], "make")     ? make
                              : !strcmp(argv[1], "delete") ? erase
                              : !strcmp(argv[1], "thin")   ? thin
                                                           : miss;
  if (chdir(argv[2]) != 0) err(1, "%s", argv[2]);
  int count = atoi(argv[3]), step = argc == 6 ? atoi(argv[5]) : 1;
  for (int i = argc == 6 ? atoi(argv[4]) : 0; i < count; i += step) {
    char name[32];
    snprintf(name, sizeof name, "file-%d", i);
    if (!act(name)) err(1, "%s %s", argv[1], name);
  }
  return 0;
}
