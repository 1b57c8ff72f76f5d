/* The magazine of a port with a fence: see magazine.pml.
 *
 * Each line below names a planted fault, and how the search must then fail.
 *
 * fault NO_FENCE: once
 * fault FENCE_BEFORE_CLOSE: once
 * fault AUDIT_DOES_NOT_FENCE: once
 * fault NO_SECOND_LOOK: once
 * fault RELAXED_PUSH: once|unmarked
 * fault RELAXED_PUSH_OUT: once|unmarked
 * fault NO_UNDO: kept|once
 * fault STOLEN_FOLLOWS_TOP: once
 * fault THIEF_REOPENS: once
 * fault REOPEN_WITH_GAPS: once
 * fault LIMIT_MUST_BE_HIT: space
 * fault MARK_CLEARED_LAST: unmarked
 */
#define FENCE
#include "magazine.pml"
