"""Finds the call that returned with a lock held, behind a hang or a panic in a later call.

The judge cannot know which words are locks. So the player names suspects (see player/locks.c), and
one is believed only if the failing call gets through once that word is put back as its taker
returns.
"""
from dataclasses import replace

from .play import Outcome, Player, Suspect


def is_plausible(suspect: Suspect, failure: Outcome) -> bool:
    """A lock may panic when its holder asks again. But so may a counter that reaches a limit."""
    return failure.how == "hang" or (suspect.old == 0 and not suspect.adds)


def with_kept_lock(player: Player, failure: Outcome) -> Outcome:
    """The same failure, with `kept` set if a kept lock is its cause."""
    script = replace(failure.brief_script(), locks=True)
    # A panic follows a plain read of the lock, and only the native player sees those.
    stops = ("hang",) if player.emulated else ("hang", "halt")
    if failure.how not in stops or script.interrupts or script.threads or failure.progress() < (0,):
        return failure
    if not player.repeats_exactly(script) or not player.fits(script):
        return failure
    traced = player.recall(script)
    if (traced.how, traced.calls) != (failure.how, failure.calls):
        return failure
    for suspect in traced.suspects:
        undone = replace(script, undo=suspect.number)
        if is_plausible(suspect, traced) and player.fits(undone):
            if player.recall(undone).gets_past(traced):
                return replace(traced, script=failure.script, kept=suspect)
    return failure
