"""Run the project's checks. A step that fails does not stop the others."""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from configparser import ConfigParser
from pathlib import Path

from common import ROOT, Failure, isolate, run
from export import differences
from refresh import check_outputs
from wheel_check import check_wheel


def lint() -> None:
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")


def sync() -> None:
    stale = [
        f"{path} ({'orphaned' if text is None else 'out of date'})" for path, text in differences().items()
    ]
    if stale:
        raise Failure("\n  ".join(["these do not match the notebooks; run `python do.py export`:", *stale]))
    settings = ConfigParser()
    settings.read(ROOT / "settings.ini", encoding="utf-8")
    if f"\nversion: {settings['DEFAULT']['version']}\n" not in (ROOT / "CITATION.cff").read_text("utf-8"):
        raise Failure("CITATION.cff and settings.ini give different versions")


STEPS: dict[str, Callable[[], None]] = {
    "lint": lint,
    "types": lambda: run("mypy"),
    "sync": sync,
    "outputs": check_outputs,
    "notebooks": lambda: run("nbdev_test", "--n_workers", "2", "--timing"),
    "tests": lambda: run("pytest", "-q", "-n", "2", "--durations", "5"),
    "wheel": check_wheel,
}


def attempt(name: str) -> tuple[bool, str]:
    """Whether a step passed, and its line of the report."""
    print(f"\n== {name}", flush=True)
    start, passed = time.monotonic(), True
    try:
        STEPS[name]()
    except Failure as failure:
        print(failure, flush=True)
        passed = False
    return passed, f"{name:<10} {'ok' if passed else 'FAILED':<7} {time.monotonic() - start:4.0f} s"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("steps", nargs="*", metavar="STEP", help=f"any of {', '.join(STEPS)}; default: all")
    names = parser.parse_args().steps or list(STEPS)
    if unknown := set(names) - set(STEPS):
        parser.error(f"no step named {', '.join(sorted(unknown))}; the steps are {', '.join(STEPS)}")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the two workers already fill two cores
    pair = ["wheel", "types"] if {"wheel", "types"} <= set(names) else []  # each fills only one core
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        isolate(Path(scratch))
        outcomes = [attempt(name) for name in names if name not in pair]
        outcomes += pool.map(attempt, pair)
    print("", *(line for _, line in outcomes), sep="\n")
    return int(not all(passed for passed, _ in outcomes))


if __name__ == "__main__":
    sys.exit(main())
