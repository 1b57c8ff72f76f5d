/* Circular lists. A list is a link of its own, which stands before the first and after the last. */
#ifndef QR_LINK_H
#define QR_LINK_H

#include "atomic.h"

struct qr_link {
  struct qr_link *next, *previous;
};

static void qr_list_init(struct qr_link *list) { list->next = list->previous = list; }

static void qr_link_append(struct qr_link *list, struct qr_link *link) {
  link->next = list;
  link->previous = list->previous;
  list->previous->next = link;
  list->previous = link;
}

static void qr_link_remove(struct qr_link *link) {
  qr_assert(link->next->previous == link && link->previous->next == link);
  qr_store(&link->previous->next, link->next, QR_RELAXED); /* a pop may read it: see cpu/room.h */
  link->next->previous = link->previous;
}

/* Makes the first the last. */
static void qr_list_turn(struct qr_link *list) {
  struct qr_link *first = list->next;
  qr_assert(first != list);
  qr_link_remove(first);
  qr_link_append(list, first);
}

#endif
