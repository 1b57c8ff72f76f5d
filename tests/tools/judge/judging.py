"""How the tests run the judge. Every list of calls that it prints is replayed: see replay.py."""
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
KERNEL = ROOT / "tests/tools/judge/kernel"
ENVIRONMENT = {name: value for name, value in os.environ.items()
               if not name.startswith(("MAKE", "MFLAGS"))} | {"PWD": str(ROOT)}


def run(command, status, **settings):
    done = subprocess.run(command, cwd=ROOT, env=ENVIRONMENT | settings, timeout=400, text=True,
                          errors="surrogateescape", stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, shell=isinstance(command, str))
    assert done.returncode == status, f"exit status {done.returncode}:\n{done.stdout}"
    return done.stdout


def judge(path, status, check="", arch=""):
    """Not through make, which turns every failure's status into 2."""
    return run([sys.executable, "-S", "-m", "replay"], status, PYTHONPATH="tools:tests/tools/judge",
               PYTHONPYCACHEPREFIX="build/judge/pycache", PYTHONDONTWRITEBYTECODE="",
               JUDGE_PMM=str(path), JUDGE_CHECK=check, JUDGE_ARCH=arch)


def plant(folder, fault, other=None):
    kernel = Path(shutil.copytree(KERNEL, folder / "kernel"))
    header = kernel / "include/faults.h"
    header.write_text(f"#define FAULT {fault}\n#define OTHER_FAULT {other or fault}\n"
                      f"{header.read_text()}")
    return kernel


def verdicts(text):
    """Each check's verdict, but for those that are ok."""
    return {check: word for word, check in re.findall(r"^(FAIL|warn|skip) +(\S+)", text, re.M)}


def faulted(text):
    """The checks that give an account."""
    return {check: word for check, word in verdicts(text).items() if word != "skip"}
