"""What the development scripts share."""

import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat

ROOT = Path(__file__).resolve().parent.parent


class Failure(Exception):
    """A step failed, and this message says all that is needed."""


def run(*command: str | Path, cwd: Path = ROOT, env: dict[str, str] | None = None) -> None:
    if subprocess.call(command, cwd=cwd, env=env):
        raise Failure(f"failed: {' '.join(map(str, command))}")


def isolate(scratch: Path) -> None:
    """Give the programs that we start this environment's tools, and empty caches under `scratch`.

    numba does not notice when a kernel's callee changes in another cell or module, so no compiled code
    may survive from an earlier run. It keeps that of notebooks in IPython's folders.
    """
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ.get('PATH', '')}"
    os.environ["JUPYTER_PREFER_ENV_PATH"] = "1"
    for name in ("XDG_CACHE_HOME", "IPYTHONDIR", "NUMBA_CACHE_DIR", "LCT_CACHE"):
        (scratch / name).mkdir()
        os.environ[name] = str(scratch / name)


def for_readers(path: Path) -> Any:
    """A notebook without nbdev's directives and the cells that held nothing else. Hidden cells get a tag."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        hidden = re.search(r"^# ?\| *hide *$", cell.source, flags=re.MULTILINE)
        cell.source = re.sub(r"\A(# ?\|.*\n?)+", "", cell.source).strip("\n")
        if hidden:
            cell.metadata["tags"] = ["remove-cell"]  # still executed, but not shown
    notebook.cells = [cell for cell in notebook.cells if cell.source]
    return notebook


def front_page() -> Any:
    """nbs/index.ipynb, with its relative links rewritten to work from the top of the project."""

    def move(link: re.Match[str]) -> str:
        return "](" + Path(os.path.normpath(f"nbs/{link[1]}")).as_posix()

    path = ROOT / "nbs" / "index.ipynb"
    if not path.exists():
        raise Failure("nbs/index.ipynb is missing; the README and the book's front page come from it")
    notebook = for_readers(path)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\]\((?!\w+:|[#/])([^)\s]+)", move, cell.source)
    return notebook
