"""Prints each check's verdict, with the account of a failure, and the conclusion."""
from dataclasses import replace
from typing import Callable

from .checks import REQUIRED, Check
from .explain import headline, indent
from .play import Outcome, Player
from .script import COURSE
from .shrink import shortest, shortest_emulated, spelt_out, with_writer
from .trial import Finding, Trial, Unjudged

A_RACE = "This does not happen when the calls take turns. The 'tsan' check may name the lines."


class Report:
    """`native` gives a player of the same allocator on the native machine, if it builds there."""

    def __init__(self, trial: Trial, command: str, native: Callable[[], Player | None]) -> None:
        self.trial, self.command, self.native = trial, command, native
        self.verdicts: dict[str, list[str]] = {"ok": [], "FAIL": [], "warn": [], "skip": []}
        self.explained: dict[object, str] = {}

    def cures(self, outcome: Outcome) -> list[str]:
        """Whether it is a race, the heap's contents or its place that the allocator trips over."""
        script, player = outcome.script, self.trial.player
        if script.together and not script.interrupts and player.fits(script):
            in_turn = player.play(replace(script, together=False)).how == "done"
            return [A_RACE] if in_turn else []
        if script.together or script.interrupts or not outcome.calls or not player.fits(script):
            return []
        usual = replace(script, heap=COURSE._replace(garbage=script.heap.garbage))
        for other, words in ((script.on_zeroes(), "a heap of zeroes"),
                             (usual, "the course's default heap, 125 MiB from 0x300000")):
            if other != script and player.play(other).how == "done":
                return [f"This does not happen on {words}."]
        return []

    def shortened(self, outcome: Outcome) -> Outcome:
        player = self.trial.player
        native = self.native() if player.emulated else None
        if native:
            return shortest_emulated(player, native, outcome)
        return with_writer(player, shortest(player, outcome))

    def first_to_see(self, outcome: Outcome, check: Check) -> str:
        signature = self.trial.explainer.signature(outcome)
        return self.explained.setdefault(signature, check.name) if signature else check.name

    def account(self, check: Check, finding: Finding) -> list[str]:
        if finding.outcome is None:
            return [finding.words, *indent(finding.details)]
        outcome = spelt_out(self.trial.player, finding.outcome)
        if finding.shrinkable and self.first_to_see(outcome, check) == check.name:
            outcome = self.shortened(outcome)
        first = self.first_to_see(outcome, check)
        if first != check.name:
            return [f"{headline(outcome)}, at the same lines as in '{first}'"]
        details = finding.details or (self.cures(outcome) if finding.shrinkable else [])
        words = finding.words or headline(outcome)
        return [words, *details, *self.trial.explainer.explain(outcome)]

    def add(self, check: Check, result: str | Finding | Unjudged) -> None:
        if isinstance(result, Finding):
            self.announce("FAIL" if check in REQUIRED else "warn", check, "")
            lines = [*self.account(check, result), f"to repeat: {self.command} CHECK={check.name}"]
            print("\n".join("      " + line for line in lines))
        else:
            self.announce("ok" if isinstance(result, str) else "skip", check, str(result))

    def announce(self, verdict: str, check: Check, remark: str) -> None:
        self.verdicts[verdict].append(check.name)
        print(f"{verdict:<5} {check.name:<11} {check.rule}" + (f" ({remark})" if remark else ""))

    def conclude(self) -> int:
        failed = self.verdicts["FAIL"]
        if not failed and not self.trial.starts and self.verdicts["skip"]:
            print("\nNOT JUDGED: init fails, as CHECK=garbage shows.")
            return 2
        unsure = not failed and any(check.name in self.verdicts["skip"] for check in REQUIRED)
        parts = [f"FAILED: {', '.join(failed)}" if failed
                 else "NOT JUDGED: too slow for a required check" if unsure else "PASSED"]
        for verdict, title in (("warn", "Warnings"), ("skip", "Skipped")):
            if self.verdicts[verdict]:
                parts.append(f"{title}: {', '.join(self.verdicts[verdict])}")
        print("\n" + ". ".join(parts) + ".")
        return 1 if failed else 2 if unsure else 0
