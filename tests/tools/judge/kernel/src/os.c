/* The judge must leave this file out: it shares a name with the player, and cannot be linked. */
void of_a_later_lab(void);

int main(void) {
  of_a_later_lab();
  return 0;
}
