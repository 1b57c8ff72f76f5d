"""Cuts a failing script down to the fewest calls that fail in the same way."""
from bisect import bisect_left
from dataclasses import replace
from typing import Iterator

from .play import Outcome, Player
from .script import Script, Step

SEEDS = 6  # schedules tried on each shorter script, where calls overlap; more as it gets short
# The search is bounded in work and not in time, so it ends at the same script on any host.
MOST_EFFORT = 600_000_000
START_EFFORT = {False: 400_000, True: 60_000_000}  # of a process, and of a boot
CALL_EFFORT = 200  # of the player, in checking one block
PAGE_EFFORT = 300  # of the host, in giving the process a page
PAGE_BATCH = 2048  # pages count only in bulk, since their number varies by a few
LEAST_SIZES = [1, *(2**shift + 1 for shift in range(24))]  # that are owed each alignment


def effort(outcome: Outcome) -> int:
    if outcome.how == "timeout":
        return MOST_EFFORT
    calls = (len(outcome.script.steps) + sum(outcome.counts)
             + sum(call.nth for call in outcome.calls.values()))
    spinning = outcome.script.patience if outcome.how == "hang" else 0
    pages = outcome.pages // PAGE_BATCH * PAGE_BATCH if outcome.arch == "native" else 0
    return (START_EFFORT[outcome.arch != "native"] + outcome.work + spinning
            + calls * CALL_EFFORT + pages * PAGE_EFFORT)


def units(steps: tuple[Step, ...]) -> list[list[int]]:
    """The steps' positions, with each free joined to its allocation."""
    groups: dict[tuple[str, int], list[int]] = {}
    for position, step in enumerate(steps):
        key = ("block", step.a) if step.op in ("a", "must", "f") else ("step", position)
        groups.setdefault(key, []).append(position)
    return list(groups.values())


class Shrinker:
    def __init__(self, player: Player, failure: Outcome) -> None:
        self.player, self.best = player, failure
        self.plays, self.effort = 0, 0
        # While searching, a call far longer than any that ended is taken for the hang.
        self.patience = min(failure.script.patience, 8 * failure.longest)

    def spent(self) -> bool:
        return self.effort >= MOST_EFFORT

    def schedules(self, script: Script) -> Iterator[Script]:
        yield script
        if script.together or script.interrupts:
            seeds = SEEDS * (4 if len(script.steps) <= 16 else 1) if len(script.steps) < 500 else 2
            for number in range(1, seeds):
                yield replace(script, seed=self.plays + number)

    def is_alike(self, outcome: Outcome) -> bool:
        """One race does different harm each time that it strikes."""
        racing = outcome.script.together and not outcome.script.interrupts
        return outcome.how == self.best.how or (racing and outcome.failed and bool(outcome.calls))

    def attempt(self, script: Script) -> bool:
        for variant in self.schedules(replace(script, patience=self.patience)):
            if self.spent() or not self.player.fits(variant):
                return False
            outcome = self.player.play(variant)
            self.plays += 1
            self.effort += effort(outcome)
            if self.is_alike(outcome):
                self.best = outcome
                return True
        return False

    def attempt_without(self, positions: set[int]) -> bool:
        steps = self.best.script.steps
        kept = tuple(step for position, step in enumerate(steps) if position not in positions)
        return len(kept) < len(steps) and self.attempt(replace(self.best.script, steps=kept))

    def cut_tail(self) -> None:
        self.attempt_without(set(range(len(self.best.script.steps))) - set(self.best.begun()))

    def cut_to_fit(self) -> bool:
        """A script that is spelt out may be too long to hand to the player."""
        script = self.best.script
        while not self.player.fits(script):
            script = replace(script, steps=script.steps[:len(script.steps) * 3 // 4])
        return (script is self.best.script or self.attempt(script)
                or script.threads and self.attempt(replace(script, threads=False, tsan=False)))

    def cut_blocks(self) -> None:
        width = len(units(self.best.script.steps))
        while width > 1 and not self.spent():
            width, start = (width + 1) // 2, 0
            while start < len(groups := units(self.best.script.steps)) and not self.spent():
                if not self.attempt_without({at for group in groups[start:start + width]
                                             for at in group}):
                    start += width
            self.cut_tail()

    def cut_steps(self) -> None:
        for position in reversed(range(len(self.best.script.steps))):
            if not self.spent():
                self.attempt_without({position})

    def simplify(self) -> None:
        """Shows whether it takes a race, and whether it takes more than one CPU."""
        if self.best.script.threads:
            self.attempt(replace(self.best.script, threads=False, tsan=False))
        if self.best.script.together:
            self.attempt(replace(self.best.script, together=False))
        script = self.best.script
        if not script.together and len({step.cpu for step in script.steps}) > 1:
            self.attempt(replace(script, steps=tuple(s._replace(cpu=0) for s in script.steps)))

    def climb_sizes(self) -> None:
        """Holds a few blocks of each alignment, smallest first, up to the misaligned one's."""
        most = self.best.facts["block"][1]
        sizes = sorted({size for least in LEAST_SIZES for size in (least - 1, least)
                        if 0 < size < most})
        steps = [Step("a", 0, 3 * at + i, size) for at, size in enumerate(sizes) for i in range(3)]
        if self.attempt(replace(self.best.script, steps=tuple(steps))):
            self.cut_tail()

    def cut_size(self) -> None:
        """Finds the least size at which the last call fails. Most often it begins a class."""
        def size() -> int:
            return self.best.script.steps[-1].b

        def fails_at(smaller: int) -> bool:
            *before, last = self.best.script.steps
            steps = (*before, last._replace(b=smaller))
            return self.attempt(replace(self.best.script, steps=steps))

        bisect_left([least for least in LEAST_SIZES if least < size()], True, key=fails_at)
        if size() > 1 and fails_at(size() - 1):
            bisect_left(range(size()), True, lo=size() // 2, key=fails_at)

    def shrink(self) -> None:
        misaligned = self.best.how == "alignment" and self.best.script.takes_turns()
        if misaligned:
            self.climb_sizes()
        self.cut_tail()
        if not self.cut_to_fit():
            return
        self.simplify()
        size = len(self.best.script.steps) + 1
        while len(self.best.script.steps) < size and not self.spent():
            size = len(self.best.script.steps)
            self.cut_blocks()
            self.cut_steps()
        self.simplify()
        steps = self.best.script.steps
        refused = self.best.how == "refusal" and len(steps) == 1
        if refused or (misaligned and steps[-1].op in ("a", "must")):
            self.cut_size()


def spelt_out(player: Player, failure: Outcome) -> Outcome:
    """The same failure, with one step in its script for each that the player made."""
    steps = player.play(replace(failure.script, listing=True, tsan=False)).steps
    return replace(failure, script=replace(failure.script, steps=tuple(steps)))


def shortest(player: Player, failure: Outcome) -> Outcome:
    """Takes a failure that is spelt out."""
    if failure.how in ("timeout", "silence"):
        return failure
    shrinker = Shrinker(player, failure)
    shrinker.shrink()
    best = shrinker.best
    if best.how != "hang" or best is failure or not player.repeats_exactly(best.script):
        return best
    confirmed = player.play(replace(best.script, patience=failure.script.patience))
    return confirmed if confirmed.how == "hang" else failure


def shortest_emulated(player: Player, native: Player, failure: Outcome) -> Outcome:
    """A boot takes long and its script is short, so the search runs natively if the fault shows."""
    search = Shrinker(native, failure)
    if not search.attempt(failure.script):
        return shortest(player, failure)
    found = shortest(native, replace(search.best, script=replace(
        search.best.script, patience=failure.script.patience)))
    again = player.play(found.script) if player.fits(found.script) else found
    return again if again.how == found.how else found


def with_writer(player: Player, failure: Outcome) -> Outcome:
    """Plays it again to learn which of the allocator's lines last wrote to the damaged byte."""
    if failure.how != "contents" or player.emulated or failure.script.threads:
        return failure
    address, _, offset = failure.facts["block"]
    script = replace(failure.script, watch=address + offset)
    again = player.play(script) if player.fits(script) else failure
    return again if again.facts.get("block") == failure.facts["block"] else failure
