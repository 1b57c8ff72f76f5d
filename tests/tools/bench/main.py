"""Runs the tests beside this file, or those named, and ends with their tally."""
import sys
import unittest
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parents[2] / "bench"))

loader = unittest.defaultTestLoader
tests = loader.loadTestsFromNames(sys.argv[1:]) if sys.argv[1:] else loader.discover(str(HERE))
result = unittest.TextTestRunner(sys.stdout).run(tests)
failed = len({getattr(test, "test_case", test) for test, _ in result.failures + result.errors})
print(f"{result.testsRun - failed} passed, {failed} failed")
sys.exit(bool(failed) or not result.testsRun)
