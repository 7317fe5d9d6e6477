"""Make the notebooks readable without running them: store their outputs, and link each chapter to the next.

Only the notebooks that have changed are run, unless you name some or ask for all.
"""

import argparse
import base64
import hashlib
import io
import json
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import nbformat
from common import ROOT, Failure, chapters, illustrated, isolate, only_imports, title
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError
from nbdev.clean import clean_nb
from PIL import Image

STAMP = "outputs_digest"  # settings.ini tells nbdev to keep this key
LARGEST = 150_000  # bytes of output in one notebook
# Run before the first cell. A warning would otherwise name a temporary file.
PREAMBLE = """\
import warnings
warnings.formatwarning = lambda message, category, *rest: f"{category.__name__}: {message}\\n"
%config InlineBackend.rc = {"figure.dpi": 90, "figure.figsize": (6, 3.6)}
"""
# With one thread, sums are rounded in the same order every time.
ENVIRONMENT = {"LCT_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "PYTHONHASHSEED": "0", "TQDM_DISABLE": "1"}


def read(path: Path) -> Any:
    return nbformat.read(path, as_version=4)


def write(notebook: Any, path: Path) -> None:
    text = nbformat.writes(notebook) + "\n"
    if text != path.read_text(encoding="utf-8"):
        path.write_text(text, encoding="utf-8", newline="\n")


def digest(notebook: Any) -> str:
    """It covers the outputs too, so that those left by a session in Jupyter do not pass for ours."""
    cells = [(cell.source, cell.outputs) for cell in notebook.cells if cell.cell_type == "code"]
    return hashlib.sha256(json.dumps(cells, sort_keys=True).encode()).hexdigest()[:16]


def is_stale(notebook: Any) -> bool:
    return bool(notebook.metadata.get(STAMP) != digest(notebook))


def shrink(png: str) -> str:
    """The same picture with a palette and no metadata, in about a third of the space."""
    picture = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB")
    file = io.BytesIO()
    picture.quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        file, "png", optimize=True
    )
    return base64.b64encode(file.getvalue()).decode()


def execute(path: Path) -> None:
    """Run a notebook in an empty folder and store its outputs. If it fails, the file stays as it was."""
    notebook = read(path)
    before = nbformat.writes(notebook)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(PREAMBLE))
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(
            notebook,
            timeout=600,
            record_timing=False,
            coalesce_streams=True,
            extra_arguments=["--log-level=ERROR"],
        )
        try:
            client.execute(cwd=folder)
        except (CellExecutionError, CellTimeoutError, RuntimeError) as error:  # the last is a dead kernel
            raise Failure(str(error)) from None
    del notebook.cells[0]
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    for cell in code:
        cell.metadata.pop("jupyter", None)
        if only_imports(cell) and path.name != "index.ipynb":
            cell.metadata["jupyter"] = {"source_hidden": True}
        for output in cell.outputs:
            if "image/png" in output.get("data", {}):
                output.data["image/png"] = shrink(output.data["image/png"])
    clean_nb(notebook, allowed_cell_metadata_keys=["tags", "jupyter"])
    notebook = nbformat.from_dict(notebook)
    if (size := len(json.dumps([cell.outputs for cell in code]))) > LARGEST:
        raise Failure(f"its outputs take {size} bytes, and the limit is {LARGEST}: print or draw less")
    if nbformat.writes(read(path)) != before:
        raise Failure("it was edited while it ran")
    for cell in code:
        if "gallery" in cell.metadata.get("tags", []):  # The README cannot show a notebook's output.
            (ROOT / "docs/images/gallery.png").write_bytes(
                base64.b64decode(cell.outputs[-1].data["image/png"])
            )
    notebook.metadata[STAMP] = digest(notebook)
    write(notebook, path)


def link(notebook: Any, path: Path, following: Path | None) -> bool:
    """End a chapter with a link to the one `following`. Returns whether that changed it."""
    before = [cell.source for cell in notebook.cells]
    old = [cell for cell in notebook.cells if "next" in cell.metadata.get("tags", [])]
    notebook.cells = [cell for cell in notebook.cells if cell not in old]
    if following:
        cell = old[0] if old else nbformat.v4.new_markdown_cell(metadata={"tags": ["next"]})
        cell.source = (
            f"Next: [{title(following)}]({Path(os.path.relpath(following, path.parent)).as_posix()})"
        )
        notebook.cells.append(cell)
    return before != [cell.source for cell in notebook.cells]


def successors() -> dict[Path, Path]:
    course = chapters()
    return dict(zip(course, course[1:], strict=False))


def check_outputs() -> None:
    following, faults = successors(), []
    for path in illustrated():
        notebook, name = read(path), path.relative_to(ROOT)
        if is_stale(notebook):
            faults.append(f"{name} (its outputs were not made from this code)")
        elif link(notebook, path, following.get(path)):
            faults.append(f"{name} (its link to the next chapter)")
    if faults:
        raise Failure("\n  ".join(["these are out of date; run `python do.py refresh`:", *faults]))


def attempt(path: Path) -> bool:
    start, name = time.monotonic(), path.relative_to(ROOT)
    try:
        execute(path)
    except Failure as failure:
        print(f"FAILED {name}: {failure}", flush=True)
        return False
    print(f"ran {name} in {time.monotonic() - start:.0f} s", flush=True)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "notebooks", nargs="*", type=Path, metavar="NOTEBOOK", help="run these, and no others"
    )
    parser.add_argument("--all", action="store_true", help="run all, as after a change to the package")
    parser.add_argument(
        "--workers", type=int, choices=range(1, 17), default=2, metavar="N", help="default: 2"
    )
    options = parser.parse_args()
    named, known, following = [path.resolve() for path in options.notebooks], illustrated(), successors()
    if unknown := [str(path) for path in named if path not in known]:
        parser.error(f"not a notebook that stores outputs: {', '.join(unknown)}")
    for path in named or known:
        if link(notebook := read(path), path, following.get(path)):
            write(notebook, path)
            print("linked", path.relative_to(ROOT), flush=True)
    paths = named or [path for path in known if options.all or is_stale(read(path))]
    os.environ.update(ENVIRONMENT)
    os.environ.pop("MPLBACKEND", None)  # the notebooks draw inline
    with tempfile.TemporaryDirectory() as scratch:
        isolate(Path(scratch))
        with ProcessPoolExecutor(options.workers) as pool:
            failed = [path for path, ok in zip(paths, pool.map(attempt, paths), strict=True) if not ok]
    if failed:
        raise Failure(f"not refreshed: {', '.join(str(path.relative_to(ROOT)) for path in failed)}")
    print(f"Ran {len(paths)} of {len(known)} notebooks.")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
