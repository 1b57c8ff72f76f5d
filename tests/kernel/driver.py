"""Runs make as a user would, and a table of such tests, two at a time."""
import os
import re
import subprocess
import sys
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

LIMIT = 400  # seconds for one command
tests = {}


def test(function):
    tests[function.__name__] = function
    return function


def test_each(*cases):
    """One test for each tuple of arguments."""
    def add(function):
        for case in cases:
            name = "/".join([function.__name__, *map(str, case[:2])])
            tests[name] = lambda case=case: function(*case)
    return add


def command(target, **settings):
    return ["timeout", str(LIMIT), "make", target, *(f"{k}={v}" for k, v in settings.items())]


def environment():
    """None of the caller's settings."""
    return {k: v for k, v in os.environ.items() if k in ("PATH", "HOME", "TMPDIR")}


def make(target, ok=True, **settings):
    line = command(target, **settings)
    result = subprocess.run(line, env=environment(), stdin=subprocess.DEVNULL, text=True,
                            errors="replace", stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    assert result.returncode == (0 if ok else 2), \
        f"status {result.returncode} from {' '.join(line)}\n{result.stdout}"
    return result.stdout


def expect(output, pattern):
    match = re.search(pattern, output, re.M)
    assert match, f"nothing matches {pattern!r} in:\n{output}"
    return match


def attempt(name):
    start = time.monotonic()
    try:
        tests[name]()
    except Exception:
        print(f"FAIL {name}\n{traceback.format_exc()}", flush=True)
        return False
    print(f"ok   {name} ({time.monotonic() - start:.0f} s)", flush=True)
    return True


def main():
    """An argument picks the tests whose names match it."""
    names = [name for name in tests if re.search("".join(sys.argv[1:2]), name)]
    with ThreadPoolExecutor(2) as pool:
        passed = sum(pool.map(attempt, names))
    print(f"{passed} passed, {len(names) - passed} failed")
    sys.exit(not names or passed < len(names))
