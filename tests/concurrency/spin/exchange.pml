/* The magazine of a port with unique CPU numbers and no fence: see magazine.pml.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault NO_EXCHANGE: once
 * fault RELAXED_CLOSE: once
 * fault NO_SECOND_LOOK: once
 */
#include "magazine.pml"
