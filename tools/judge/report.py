"""Gathers each check's verdict, and prints them with the conclusion.

Nothing is printed sooner, since the last check may still be the one that fails `garbage`.
"""
from dataclasses import dataclass, field

from .account import Accounts
from .checks import ADVISORY, GARBAGE, REQUIRED, Check, attempt
from .script import Waiver
from .trial import Finding, Trial, Unjudged, result_of
from .waivers import of_garbage, waiver_for

MOST_REPEATS = 12  # of known causes in one check, before the search for a new one ends
REMARKS = {Waiver.GARBAGE: "on zeroes", Waiver.ALIGNMENT: "without the rule of alignment"}


@dataclass
class Verdict:
    accounts: list[list[str]] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    skipped: bool = False


class Report:
    """`wanted` are the checks to show; `garbage` joins them if it fails."""

    def __init__(self, trial: Trial, accounts: Accounts, wanted: list[Check], command: str) -> None:
        self.trial, self.accounts, self.wanted, self.command = trial, accounts, wanted, command
        self.required = [check for check in REQUIRED
                         if not (check.native_only and trial.player.emulated)]
        self.verdicts = {GARBAGE: Verdict()}
        self.told: set[Waiver] = set()
        if trial.garbage_fault:
            self.tell_once(GARBAGE, Waiver.GARBAGE, of_garbage(trial, trial.garbage_fault))

    def is_complete(self) -> bool:
        """`garbage` alone needs the other checks' scripts only until it fails."""
        return self.wanted == [GARBAGE] and bool(self.verdicts[GARBAGE].accounts)

    def tell_once(self, check: Check, waiver: Waiver, finding: Finding) -> None:
        check = GARBAGE if waiver == Waiver.GARBAGE else check
        if waiver not in self.told:
            self.told.add(waiver)
            self.verdicts[check].accounts.append(self.accounts.in_any_case(check.name, finding))

    def add(self, check: Check, result: str | Finding | Unjudged) -> None:
        """A check that meets a known cause goes on with its other parts, in search of a new one."""
        verdict = self.verdicts.setdefault(check, Verdict())
        trial = self.trial
        repeats: list[str] = []
        while isinstance(result, Finding):
            if waived := waiver_for(trial, result):
                self.tell_once(check, *waived)
                trial = trial.waiving(waived[0])
                result = "" if self.is_complete() else attempt(check, trial)
                continue
            account = self.accounts.if_new(check.name, result)
            if isinstance(account, list):
                if verdict.accounts:
                    account.insert(0, "It also fails in another way:")
                verdict.accounts.append(account)
                return
            repeats.append(account)
            result = result_of(result.rest) if result.rest and len(repeats) < MOST_REPEATS else ""
        if repeats:
            result = Unjudged(f"stopped by a fault like that in '{repeats[0]}'")
        verdict.skipped = isinstance(result, Unjudged)
        verdict.remarks = [str(result)] if str(result) else []
        if not verdict.skipped and check.name != "static":
            verdict.remarks += [REMARKS[waiver] for waiver in trial.waivers]

    def word(self, check: Check) -> str:
        verdict = self.verdicts[check]
        if verdict.accounts:
            return "FAIL" if check in REQUIRED else "warn"
        return "skip" if verdict.skipped else "ok"

    def shown(self, checks: tuple[Check, ...]) -> list[Check]:
        return [check for check in checks if check in self.wanted
                or check == GARBAGE and self.verdicts[GARBAGE].accounts]

    def names(self, word: str) -> list[str]:
        return [check.name for check in self.shown(REQUIRED + ADVISORY) if self.word(check) == word]

    def print_verdict(self, check: Check) -> None:
        verdict = self.verdicts[check]
        lines = [line for account in verdict.accounts for line in account]
        remark = f" ({'; '.join(verdict.remarks)})" if verdict.remarks else ""
        print(f"{self.word(check):<5} {check.name:<11} {check.rule}{'' if lines else remark}")
        if lines:
            lines.append(f"to repeat: {self.command} CHECK={check.name}")
            print("\n".join("      " + line for line in lines))

    def conclude(self) -> int:
        for title, checks in (("Required", REQUIRED), ("Advisory", ADVISORY)):
            if len(self.wanted) > 1 and self.shown(checks):
                print(f"\n{title}")
            for check in self.shown(checks):
                self.print_verdict(check)
        failed, warned, skipped = self.names("FAIL"), self.names("warn"), self.names("skip")
        if not failed and not self.trial.starts and skipped:
            print("\nNOT JUDGED: init fails, as CHECK=garbage shows.")
            return 2
        unsure = not failed and any(check.name in skipped for check in REQUIRED)
        parts = [f"FAILED: {', '.join(failed)}" if failed
                 else "NOT JUDGED: too slow for a required check" if unsure else "PASSED"]
        for names, title in ((warned, "Warnings"), (skipped, "Skipped")):
            if names:
                parts.append(f"{title}: {', '.join(names)}")
        if not failed and len(self.shown(REQUIRED)) < len(self.required):
            print("\nCHECK left out some required checks, so this says nothing of those.")
        print("\n" + ". ".join(parts) + ".")
        return 1 if failed else 2 if unsure else 0
