"""make judge: exits with 0 if every required check passes, 1 if not, and 2 if it cannot tell."""
import io
import os
import shlex
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Callable, NamedTuple

from . import advisory, required, submission
from .build import TARGETS, Builder, tool
from .explain import headline, indent
from .play import Outcome, Player, stopping
from .shrink import shortest, spelt_out, with_writer
from .submission import QUARRY, ROOT, CannotJudge
from .trial import Finding, TooSlow, Trial


class Check(NamedTuple):
    name: str
    run: Callable[[Trial], str]
    rule: str
    native_only: bool = False


REQUIRED = (
    Check("static", required.static, "code and static data stay under 1 MiB"),
    Check("garbage", required.garbage, "it starts on a heap full of garbage"),
    Check("sizes", required.sizes, "every size to 16 MiB is served, and absurd ones get NULL"),
    Check("blocks", required.blocks, "blocks are aligned, in the heap, apart and left alone"),
    Check("full", required.full, "a full heap gives NULL, and works afterwards"),
    Check("reuse", required.reuse, "freed memory serves other sizes"),
    Check("remote", required.remote, "any CPU may free any block"),
    Check("races", required.races, "CPUs that interleave neither deadlock nor corrupt"),
    Check("threads", required.threads, "nor do real threads, plain or under TSan", True),
)
ADVISORY = (
    Check("tsan", advisory.tsan, "TSan sees no data race", True),
    Check("interrupts", advisory.interrupts, "an interrupt handler may allocate"),
    Check("bad-free", advisory.bad_free, "a bad free is caught or harmless"),
    Check("null", advisory.null, "free(NULL) and alloc(0) are harmless"),
    Check("ragged", advisory.ragged, "the heap may start and end inside a page"),
    Check("usable", advisory.usable, "three quarters of the heap can be had"),
    Check("stranded", advisory.stranded, "idle CPUs keep no memory from a busy one"),
    Check("speed", advisory.speed, "its speed on one CPU", True),
)


def attempt(check: Check, trial: Trial) -> str | Finding | TooSlow:
    try:
        return check.run(trial)
    except (Finding, TooSlow) as result:
        return result


class Report:
    def __init__(self, trial: Trial, command: str) -> None:
        self.trial, self.command = trial, command
        self.verdicts: dict[str, list[str]] = {"ok": [], "FAIL": [], "warn": [], "slow": []}
        self.explained: dict[tuple[object, ...], str] = {}

    def zeroes_cure(self, outcome: Outcome) -> bool:
        script, player = outcome.script, self.trial.player
        return (script != script.on_zeroes() and not self.trial.needs_zeroes
                and not script.together and not script.interrupts and player.fits(script)
                and outcome.failed and player.play(script.on_zeroes()).how == "done")

    def account(self, check: Check, finding: Finding) -> list[str]:
        if finding.outcome is None:
            return [finding.words, *indent(finding.details)]
        player, explainer = self.trial.player, self.trial.explainer
        outcome = spelt_out(player, finding.outcome)
        first = self.explained.setdefault(explainer.signature(finding.outcome), check.name)
        if first != check.name:
            return [f"{headline(outcome)}, at the same lines as in '{first}'"]
        if finding.shrinkable:
            outcome = with_writer(player, shortest(player, outcome))
        lines = [finding.words or headline(outcome), *finding.details, *explainer.explain(outcome)]
        if finding.shrinkable and self.zeroes_cure(outcome):
            lines.insert(1, "This does not happen on a heap of zeroes.")
        return lines

    def add(self, check: Check, result: str | Finding | TooSlow) -> None:
        verdict = "slow" if isinstance(result, TooSlow) else "ok"
        if isinstance(result, Finding):
            verdict = "FAIL" if check in REQUIRED else "warn"
        self.verdicts[verdict].append(check.name)
        remark = "the allocator is too slow to tell" if isinstance(result, TooSlow) else result
        remark = f" ({remark})" if remark and isinstance(remark, str) else ""
        print(f"{verdict:<5} {check.name:<11} {check.rule}{remark}")
        if isinstance(result, Finding):
            lines = [*self.account(check, result), f"to repeat: {self.command} CHECK={check.name}"]
            print("\n".join("      " + line for line in lines))

    def conclude(self) -> int:
        failed = self.verdicts["FAIL"]
        parts = [f"FAILED: {', '.join(failed)}" if failed else "PASSED"]
        for verdict, title in (("warn", "Warnings"), ("slow", "Not judged")):
            if self.verdicts[verdict]:
                parts.append(f"{title}: {', '.join(self.verdicts[verdict])}")
        print("\n" + ". ".join(parts) + ".")
        return 1 if failed else 0


def choose(setting: str, value: str, values: list[str]) -> None:
    if value not in values:
        raise CannotJudge(f"{setting}={value} is not one of: {' '.join(values)}")


def chosen_checks(arch: str, name: str) -> list[Check]:
    choose("ARCH", arch, list(TARGETS))
    checks = [check for check in REQUIRED + ADVISORY if arch == "native" or not check.native_only]
    if name:
        choose("CHECK", name, [check.name for check in checks])
    return [check for check in checks if name in ("", check.name)]


def locate(typed: str) -> Path:
    """After `make -C`, PWD still names the folder that the user meant."""
    if not typed:
        raise CannotJudge("name the allocator: make judge PMM=path/to/pmm.c, or a kernel/ folder")
    places = [Path(os.environ.get("PWD", ROOT), typed), ROOT / typed, Path(os.path.expanduser(typed))]
    return Path(os.path.realpath(next((at for at in places if os.path.exists(at)), places[0])))


def repeat_command(path: Path, arch: str) -> str:
    here = os.path.realpath(os.environ.get("PWD", ROOT)) == str(ROOT)
    words = ["make", *([] if here else ["-C", shlex.quote(str(ROOT))]), "judge",
             f"PMM={shlex.quote(str(path))}", *([] if arch == "native" else [f"ARCH={arch}"])]
    return " ".join(words)


def judge(path: Path, arch: str, checks: list[Check], folder: Path) -> int:
    def reference() -> Player:
        tool("make", "-s", QUARRY)
        return Player(Builder(submission.find(ROOT / QUARRY), arch, folder / "quarry"))

    builder = Builder(submission.find(path), arch, folder / "judged")
    names = (os.path.relpath(file, builder.submission.home) for file in builder.files)
    print(f"Judging {', '.join(names)} on {arch}")
    trial = Trial(Player(builder), reference)
    report = Report(trial, repeat_command(path, arch))
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        try:
            for check, result in zip(checks, pool.map(lambda each: attempt(each, trial), checks)):
                if len(checks) > 1 and check in (REQUIRED[0], first_advisory(checks)):
                    print("\nRequired" if check in REQUIRED else "\nAdvisory")
                report.add(check, result)
        finally:
            stopping.set()
            pool.shutdown(cancel_futures=True)
    return report.conclude()


def first_advisory(checks: list[Check]) -> Check:
    return next(check for check in checks if check in ADVISORY)


def main() -> int:
    """The settings come through the environment, where no shell or make reads them again."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="surrogateescape", line_buffering=True)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    arch = os.environ.get("JUDGE_ARCH") or "native"
    try:
        checks = chosen_checks(arch, os.environ.get("JUDGE_CHECK", ""))
        path = locate(os.environ.get("JUDGE_PMM", ""))
        (ROOT / "build/judge").mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="run-", dir=ROOT / "build/judge") as folder:
            return judge(path, arch, checks, Path(folder).relative_to(ROOT))
    except (CannotJudge, OSError) as error:
        print(f"{error}\nNOT JUDGED.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        stopping.set()
        return 130


if __name__ == "__main__":
    sys.exit(main())
