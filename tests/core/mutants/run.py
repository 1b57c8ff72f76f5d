"""usage: run.py kill [PATTERN...]   plants each fault in turn, and runs tests until one fails
       run.py check              one test, that every fault still fits the core"""
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fnmatch import fnmatch
from pathlib import Path
from typing import Optional

from faults import Fault, Unplantable, edited, read

OUT = Path("build/mutants")
CPU_SECONDS = 60  # a busy machine cannot turn a survivor into a hang, as it could by the clock
QUICK = ["--quick", "--stop"]
SEEDS = ["--stop", "5000"]

# Those with no real threads, so that every kill repeats.
PROGRAMS = {
    "unit": ("gcc-fence/unit", QUICK),
    "misuse": ("gcc-fence/misuse", QUICK),
    "model": ("gcc-fence/model", QUICK),
    "fence": ("schedules-fence/schedules", SEEDS),
    "unique": ("schedules-unique/schedules", SEEDS),
    "lock": ("schedules-lock/schedules", SEEDS),
    "pressure": ("steps-fence/pressure", QUICK),
    "memory": ("gcc-fence/pressure", QUICK),
    "debug": ("debug-fence/debug", QUICK),
    "checked": ("debug-fence/unit", QUICK),
}

# Compiling is most of the work. Only pressure, which counts instructions, needs -O2.
SETTINGS = ["WARN=-Werror=implicit", "TESTS_CORE_gcc=-O1 -g0",
            "TESTS_CORE_debug=-O1 -g0 -DQUARRY_DEBUG=1"]


def build(folder: Path, programs: list[str], jobs: int = 1) -> None:
    result = subprocess.run(
        ["make", f"-j{jobs}", *SETTINGS, f"TESTS_CORE={folder}/src", f"TESTS_OUT={folder}",
         *(f"{folder}/{PROGRAMS[program][0]}" for program in programs)],
        env={**os.environ, "MAKEFLAGS": ""}, capture_output=True, text=True)
    if result.returncode:
        raise Unplantable(f"it does not build:\n{result.stderr}")


def first_failure(folder: Path, program: str, tests: str = "*") -> Optional[str]:
    """The name of the program's first test that fails."""
    path, options = PROGRAMS[program]
    log = folder / f"{program}.log"
    with log.open("w") as output:
        status = subprocess.run([folder / path, *options, tests], stdin=subprocess.DEVNULL,
                                stdout=output, stderr=output).returncode
    if status == 0:
        return None
    text = log.read_text(errors="replace")
    names = re.findall(r"to replay: \S+ (.*)", text) or re.findall(r"\[ RUN +\] (.*)", text)
    failed = re.findall(r"\[ +FAILED +\] (.*)", text)
    if not names or status == -signal.SIGKILL:
        raise Unplantable(f"{program} ended with status {status} in no test; see {log}")
    return str((failed or names[-1:])[0]) + (" (hangs)" if status == -signal.SIGXCPU else "")


def hunt(fault: Fault) -> tuple[bool, str]:
    folder = OUT / fault.name
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(OUT / "sound/src", folder / "src")
    (folder / "src" / fault.file).write_text(edited(fault, OUT / "sound/src"))
    # If it looked new, make would rebuild test objects that another hunt may be linking.
    shutil.copystat(OUT / "sound/src" / fault.file, folder / "src" / fault.file)
    attempts = [(fault.first_program, fault.first_tests), *((name, "*") for name in PROGRAMS)]
    for program, tests in dict.fromkeys(attempts):
        build(folder, [program])
        if test := first_failure(folder, program, tests):
            shutil.rmtree(folder)
            return True, f"killed by {program} {test}"
    return False, f"SURVIVED; its core is in {folder}/src"


def all_apply(faults: list[Fault]) -> bool:
    errors = 0
    for fault in faults:
        try:
            if fault.first_program not in PROGRAMS:
                raise Unplantable(f"{fault.first_program} is none of {', '.join(PROGRAMS)}")
            edited(fault, Path("src"))
        except Unplantable as error:
            errors += 1
            print(f"{fault.name} of tests/core/mutants no longer fits the core: {error}")
    return not errors


def require_sound_core() -> None:
    """A test that fails anyway would kill every mutant."""
    folder = OUT / "sound"
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree("src", folder / "src")
    build(folder, list(PROGRAMS), os.cpu_count() or 1)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        tests = pool.map(lambda program: first_failure(folder, program), PROGRAMS)
    for program, test in zip(PROGRAMS, tests):
        if test:
            sys.exit(f"{test} fails with no fault planted; see {folder / program}.log")


def main(command: str = "", *patterns: str) -> int:
    if command not in ("kill", "check"):
        sys.exit(__doc__)
    faults = [fault for path in sorted(Path(__file__).parent.glob("*.txt")) for fault in read(path)
              if any(fnmatch(fault.name, pattern) for pattern in patterns or ["*"])]
    if not faults:
        sys.exit(f"no fault in tests/core/mutants/*.txt matches {' '.join(patterns)}")
    applies = all_apply(faults)
    if command == "check" or not applies:
        print(f"{int(applies)} passed, {int(not applies)} failed")
        return int(not applies)
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, 2 * CPU_SECONDS))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    print("testing the core with no fault planted", flush=True)
    require_sound_core()

    def judge(fault: Fault) -> bool:
        try:
            killed, verdict = hunt(fault)
        except Unplantable as error:
            killed, verdict = False, f"ERROR: {error}"
        print(f"{fault.name:<40} {verdict}\n", end="", flush=True)
        return killed

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        passed = sum(pool.map(judge, faults))
    print(f"{passed} passed, {len(faults) - passed} failed")
    return int(passed != len(faults))


if __name__ == "__main__":
    try:
        sys.exit(main(*sys.argv[1:]))
    except Unplantable as error:
        sys.exit(f"the core with no fault planted: {error}")
