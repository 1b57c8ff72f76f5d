"""Prints each check's verdict, with the account of a failure, and the conclusion."""
from typing import Callable

from .causes import RACE, Causes
from .checks import REQUIRED, Check
from .explain import headline, indent
from .play import Outcome, Player
from .shrink import shortest, shortest_emulated, spelt_out, with_writer
from .trial import Finding, Trial, Unjudged, result_of

SHORT_RACE = 16  # calls
MOST_REPEATS = 12  # of known causes in one check, before the search for a new one ends


class Report:
    """`native` gives a player of the same allocator on the native machine, if it builds there."""

    def __init__(self, trial: Trial, command: str, native: Callable[[], Player | None]) -> None:
        self.trial, self.command, self.native = trial, command, native
        self.verdicts: dict[str, list[str]] = {"ok": [], "FAIL": [], "warn": [], "skip": []}
        self.causes = Causes(trial)

    def shortened(self, outcome: Outcome) -> Outcome:
        player = self.trial.player
        native = self.native() if player.emulated else None
        if native:
            return shortest_emulated(player, native, outcome)
        return with_writer(player, shortest(player, outcome))

    def second_try(self, finding: Finding, best: Outcome) -> Outcome:
        """Some schedules resist shortening, and the next one to show a race may do better."""
        if len(best.begun()) <= SHORT_RACE or not finding.rest:
            return best
        other = result_of(finding.rest)
        if not isinstance(other, Finding) or not other.outcome:
            return best
        if self.causes.of(other, other.outcome).circumstance != RACE:
            return best
        short = self.shortened(spelt_out(self.trial.player, other.outcome))
        return min(best, short, key=lambda outcome: len(outcome.begun()))

    def account(self, check: Check, finding: Finding) -> list[str] | str:
        """Or else the name of an earlier check, whose account serves for this finding too."""
        outcome, details = finding.outcome, finding.details
        if outcome is None:
            return [finding.words, *indent(details)]
        causes = [self.causes.of(finding, outcome)]
        if earlier := self.causes.told(causes[0]):
            return earlier
        outcome = spelt_out(self.trial.player, outcome)
        if finding.shrinkable:
            outcome = self.shortened(outcome)
            if causes[0].circumstance == RACE:
                outcome = self.second_try(finding, outcome)
            if self.trial.player.fits(outcome.script):
                causes.append(self.causes.of(finding, outcome))
        if earlier := self.causes.told(causes[-1]):
            return earlier
        self.causes.tell(check.name, causes)
        return [finding.words or headline(outcome), *(details or causes[-1].words),
                *self.trial.explainer.explain(outcome)]

    def add(self, check: Check, result: str | Finding | Unjudged) -> None:
        """A check that meets a known cause goes on with its other parts, in search of a new one."""
        repeats: list[str] = []
        while isinstance(result, Finding):
            account = self.account(check, result)
            if isinstance(account, list):
                self.announce("FAIL" if check in REQUIRED else "warn", check, "")
                account.append(f"to repeat: {self.command} CHECK={check.name}")
                print("\n".join("      " + line for line in account))
                return
            repeats.append(account)
            result = result_of(result.rest) if result.rest and len(repeats) < MOST_REPEATS else ""
        if repeats:
            result = Unjudged(f"stopped by a fault like that in '{repeats[0]}'")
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
