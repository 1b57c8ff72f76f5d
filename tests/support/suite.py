"""Runs the tests in Python files with unittest, and ends with their tally.

A file holds unittest's classes, which run in order, or functions marked by driver.py, which run two
at a time.
"""
import argparse
import io
import re
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.dont_write_bytecode = True
import driver  # noqa: E402


def run(cases):
    output = io.StringIO()
    result = unittest.TextTestRunner(output).run(unittest.TestSuite(cases))
    if not result.wasSuccessful():
        print(output.getvalue(), flush=True)
    failed = {getattr(case, "test_case", case) for case, _ in result.failures + result.errors}
    return max(result.testsRun - len(result.skipped) - len(failed), 0), len(failed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("-k", default="", metavar="REGEX", help="only the tests with such a name")
    arguments = parser.parse_args()
    methods = []
    for file in arguments.files:
        sys.path.insert(0, str(file.parent))
        for group in unittest.defaultTestLoader.loadTestsFromModule(__import__(file.stem)):
            methods += group
    jobs = [[case for case in job if re.search(arguments.k, case.id())]
            for job in [methods, *([case] for case in driver.cases)]]
    with ThreadPoolExecutor(2) as pool:
        passed, failed = map(sum, zip(*pool.map(run, jobs)))
    print(f"{passed} passed, {failed} failed")
    return bool(failed or not passed)


if __name__ == "__main__":
    sys.exit(main())
