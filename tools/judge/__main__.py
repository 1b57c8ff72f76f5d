"""make judge: exits with 0 if every required check passes, 1 if not, and 2 if it cannot tell."""
import io
import os
import shlex
import signal
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

from . import submission
from .account import Accounts
from .build import TARGETS, Builder, tool
from .checks import ADVISORY, GARBAGE, REQUIRED, Check, attempt
from .play import Player, stopping
from .report import Report
from .submission import QUARRY, ROOT, CannotJudge
from .trial import Trial


def choose(setting: str, value: str, values: list[str]) -> None:
    if value not in values:
        raise CannotJudge(f"{setting}={value} is not one of: {' '.join(values)}")


def checks_on(arch: str) -> list[Check]:
    return [check for check in REQUIRED + ADVISORY if arch == "native" or not check.native_only]


def chosen_checks(arch: str, names: list[str]) -> list[Check]:
    choose("ARCH", arch, list(TARGETS))
    checks = checks_on(arch)
    for name in names:
        choose("CHECK", name, [check.name for check in checks])
    return [check for check in checks if not names or check.name in names]


def locate(typed: str) -> Path:
    """After `make -C`, PWD still names the folder that the user meant."""
    if not typed:
        raise CannotJudge("name the allocator: make judge PMM=path/to/pmm.c, or a kernel/ folder")
    places = [Path(os.environ.get("PWD", ROOT), typed), ROOT / typed,
              Path(os.path.expanduser(typed))]
    return Path(os.path.realpath(next((at for at in places if os.path.exists(at)), places[0])))


def repeat_command(path: Path, arch: str) -> str:
    here = os.path.realpath(os.environ.get("PWD", ROOT)) == str(ROOT)
    words = ["make", *([] if here else ["-C", shlex.quote(str(ROOT))]), "judge",
             f"PMM={shlex.quote(str(path))}", *([] if arch == "native" else [f"ARCH={arch}"])]
    return " ".join(words)


def show_progress(words: str) -> None:
    if sys.stderr.isatty():
        print(f"\r{words:<40}\r", end="", file=sys.stderr, flush=True)


def run_checks(checks: list[Check], trial: Trial, report: Report) -> None:
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        try:
            results = pool.map(lambda check: attempt(check, trial), checks)
            for number, check in enumerate(checks, 1):
                if report.is_complete():
                    break
                show_progress(f"check {number} of {len(checks)}: {check.name}")
                report.add(check, next(results))
        finally:
            show_progress("")
            stopping.set()
            pool.shutdown(cancel_futures=True)


def judge(path: Path, arch: str, checks: list[Check], folder: Path) -> int:
    def reference() -> Player:
        tool("make", "-s", QUARRY)
        return Player(Builder(submission.find(ROOT / QUARRY), arch, folder / "quarry", "timed"))

    @cache
    def native() -> Player | None:
        try:
            return Player(Builder(builder.submission, "native", folder / "native"))
        except CannotJudge:
            return None

    if path == Path(os.path.realpath(ROOT / QUARRY)):
        tool("make", "-s", QUARRY)
    builder = Builder(submission.find(path), arch, folder / "judged")
    names = (os.path.relpath(file, builder.submission.home) for file in builder.files
             if file != submission.COURSE_KLIB)
    print(f"Judging {', '.join(names)} on {arch}")
    trial = Trial(Player(builder), reference)
    report = Report(trial, Accounts(trial, native), checks, repeat_command(path, arch))
    # Any check's scripts may be the ones that meet garbage.
    others = [check for check in checks_on(arch) if GARBAGE in checks and check not in checks]
    run_checks(checks + others, trial, report)
    return report.conclude()


def main() -> int:
    """The settings come through the environment, where no shell or make reads them again."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="surrogateescape", line_buffering=True)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    arch = os.environ.get("JUDGE_ARCH") or "native"
    try:
        checks = chosen_checks(arch, os.environ.get("JUDGE_CHECK", "").split())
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
