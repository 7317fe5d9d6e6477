"""What the development scripts share."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import nbformat

ROOT = Path(__file__).resolve().parent.parent
# The parts of the book, with their notebooks. The course is read in this order.
COURSE = {
    "Start here": ["[0-9]*.ipynb"],
    "1. The basis": ["stages/1_*/*.ipynb"],
    "2. The Hamiltonian": ["stages/2_*/*.ipynb"],
    "3. OPE coefficients": ["stages/3_*/*.ipynb"],
    "4. The spectral density": ["stages/4_*/*.ipynb"],
    "5. The form factor": ["stages/5_*/*.ipynb"],
    "6. Continuation": ["stages/6_*/*.ipynb"],
    "Other theories": ["theories/*.ipynb"],
    "Checks and exact results": ["checks/*.ipynb", "exact/*.ipynb"],
    "Extrapolation": ["extrapolation/[0-9]*.ipynb"],
    "Spectral densities": ["densities/[0-9]*.ipynb"],
    "Scattering": ["scattering/[0-9]*.ipynb"],
    "Particles": ["particles/[0-9]*.ipynb"],
    "The bootstrap": ["bootstrap/[0-9]*.ipynb"],
    "Gauge theories": ["gauge/[0-9]*.ipynb"],
}
# These are reference, but store their outputs too.
TOOLS = {
    "Further methods": ["extrapolation/[a-z]*.ipynb", "densities/[a-z]*.ipynb", "scattering/[a-z]*.ipynb"],
    "Smooth parton distributions": ["particles/[a-z]*.ipynb"],
    "The shared core": ["core/*.ipynb"],
    "The engine": ["engine/*.ipynb"],
    "The solvers": ["solvers/*.ipynb"],
    "Numerical tools": ["numerics/*.ipynb"],
    "The model": ["model/*.ipynb"],
    "The gauge engine and its models": ["gauge/[a-z]*.ipynb"],
}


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
    if os.environ.pop("PYTHONDONTWRITEBYTECODE", ""):  # Each new process would compile all that it imports.
        os.environ["PYTHONPYCACHEPREFIX"] = str(scratch / "bytecode")


def notebooks(patterns: list[str]) -> list[Path]:
    """The notebooks that match each pattern in turn: first the numbered ones, and then the rest by name."""

    def place(path: Path) -> tuple[float, str]:
        number = re.match(r"\d+", path.name)
        return float(number[0] if number else "inf"), path.name

    return [path for pattern in patterns for path in sorted((ROOT / "nbs").glob(pattern), key=place)]


def chapters() -> list[Path]:
    return [path for patterns in COURSE.values() for path in notebooks(patterns)]


def illustrated() -> list[Path]:
    """The notebooks that store their outputs."""
    tools = [path for patterns in TOOLS.values() for path in notebooks(patterns)]
    return [ROOT / "nbs" / "index.ipynb", *chapters(), *tools]


def title(path: Path) -> str:
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown" and (heading := re.match(r"# (.+)", cell.source)):
            return heading[1]
    raise Failure(f"{path} has no title")


def only_imports(cell: Any) -> bool:
    try:
        statements = ast.parse(cell.source).body if cell.cell_type == "code" else []
    except SyntaxError:  # IPython's own syntax
        return False
    inner = [part for top in statements for part in (top.body if isinstance(top, ast.If) else [top])]
    return bool(inner) and all(isinstance(part, ast.Import | ast.ImportFrom) for part in inner)


def for_readers(path: Path) -> Any:
    """A notebook without its hidden cells, nbdev's directives and the cells that held nothing else."""
    notebook = nbformat.read(path, as_version=4)
    for cell in notebook.cells:
        hidden = re.search(r"^# ?\| *hide *$", cell.source, flags=re.MULTILINE)
        cell.source = re.sub(r"\A(# ?\|.*\n?)+", "", cell.source).strip("\n")
        if hidden or {"remove-cell", "next"} & set(cell.metadata.get("tags", [])):
            cell.source = ""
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
