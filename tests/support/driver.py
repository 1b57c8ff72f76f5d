"""What Python tests share: marking functions as tests for suite.py, and running make as a user."""
import os
import re
import subprocess
import unittest

LIMIT = 400  # seconds for one command
cases = []


def add_test(name, function, *arguments):
    def call():
        function(*arguments)
    call.__name__ = name
    cases.append(unittest.FunctionTestCase(call))


def test(function):
    add_test(function.__name__, function)
    return function


def test_each(*rows):
    """One test for each tuple of arguments."""
    def add(function):
        for row in rows:
            add_test("/".join([function.__name__, *map(str, row[:2])]), function, *row)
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


def expect(output, *patterns):
    """Every pattern matches. Returns the last one's match."""
    for pattern in patterns:
        match = re.search(pattern, output, re.M)
        assert match, f"nothing matches {pattern!r} in:\n{output}"
    return match
