#include <kernel.h>

const char *mainargs;

int main(const char *args) {
  mainargs = args;
  os->init();
  mpe_init(os->run);
  return 1;
}
