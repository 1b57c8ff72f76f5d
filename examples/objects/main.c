/* An object cache whose constructor does the work that every object shares. */
#include "kernel.h"
#include "quarry.h"

struct socket {
  struct socket *next_waiter; /* itself, while nobody waits */
  int port;
  char buffer[300];
};

static quarry_t *kheap;
static quarry_cache_t *sockets;

static void construct_socket(void *context, void *object) {
  (void)context;
  struct socket *socket = object;
  socket->next_waiter = socket;
}

static enum quarry_status start_sockets(void) {
  struct quarry_cache_config config = {.name = "socket",
                                       .size = sizeof(struct socket),
                                       .align = _Alignof(struct socket),
                                       .construct = construct_socket};
  return quarry_cache_create(kheap, &sockets, &config);
}

static struct socket *socket_open(int port) {
  struct socket *socket = quarry_cache_alloc(sockets);
  if (socket) socket->port = port;
  return socket;
}

/* Nobody waits any more, so the socket is as its constructor left it. */
static void socket_close(struct socket *socket) { quarry_cache_free(sockets, socket); }

int main(const char *args) {
  (void)args;
  struct quarry_config config = {.fine_classes = true};
  if (quarry_init(&kheap, heap.start, (char *)heap.end - (char *)heap.start, &config)) return 1;
  assert(start_sockets() == QUARRY_OK);

  enum { COUNT = 1000 };
  static struct socket *open[COUNT];
  for (int round = 0; round < 2; round++) {
    for (int i = 0; i < COUNT; i++) {
      open[i] = socket_open(i);
      assert(open[i] && open[i]->next_waiter == open[i]);
    }
    assert(quarry_cache_stat(sockets, QUARRY_BYTES_LIVE) == COUNT * sizeof(struct socket));
    assert(quarry_cache_destroy(sockets) == QUARRY_BUSY);
    for (int i = 0; i < COUNT; i++) {
      assert(open[i]->port == i);
      socket_close(open[i]);
    }
  }
  assert(quarry_cache_destroy(sockets) == QUARRY_OK);
  printf("%d sockets of %zu bytes each came constructed\n", COUNT, sizeof(struct socket));
  return 0;
}
