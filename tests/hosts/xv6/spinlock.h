struct spinlock {
  uint holder; /* its CPU's number plus 1, or 0 */
  uint acquisitions, spins;
  char *name;
};
