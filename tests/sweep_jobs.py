"""A job for the sweep tests, in a module of its own so that other processes can import it."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


@dataclass(frozen=True)
class Square:
    n: int
    action: str = ""
    folder: Path | None = None

    def key(self):
        return {"n": self.n}

    def run(self):
        if self.action == "fail":
            raise ZeroDivisionError(f"job {self.n}")
        if self.action == "crash":
            os._exit(1)
        if self.action == "stall":
            (self.folder / f"pid-{os.getpid()}").touch()
            wait_for((self.folder / "go").exists)
        return {"square": np.array(self.n**2), "pid": np.array(os.getpid())}
