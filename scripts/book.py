"""Build the book: the executed notebooks, the pages of docs/, a gallery of figures and the API reference."""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import nbformat
from common import ROOT, Failure, for_readers, front_page, isolate, run

# Each part of the book, with the numbers of its notebooks.
PARTS = {
    "The course": range(1, 50),
    "Exact results": range(50, 60),
    "Numerical tools": range(60, 70),
    "The model": range(70, 80),
    "The application": range(80, 100),
}
# The subpackages, in the order of the API reference.
LAYERS = {
    "stages": "The stages",
    "exact": "Exact results",
    "numerics": "Numerical tools",
    "model": "The model",
    "app": "The application",
}


def toctree(pages: Iterable[str], *options: str) -> str:
    return "\n".join(["```{toctree}", *options, "", *pages, "```", ""])


def write_page(path: Path, *blocks: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


def write_gallery(source: Path, figures: Path) -> None:
    pictures = sorted(figures.glob("*.png"), key=lambda path: path.stem.lower())
    if not pictures:
        raise Failure(f"{figures} holds no PNG files; write them with `lct figures --out {figures}`")
    shutil.copytree(figures, source / "gallery", ignore=shutil.ignore_patterns("*.ipynb", "*.md"))
    blocks = ["# Figure gallery", "`lct figures NAME` computes and draws each of these."]
    for picture in pictures:
        name = picture.stem
        endings = [ending for ending in ("pdf", "csv") if (figures / f"{name}.{ending}").exists()]
        downloads = " · ".join(f"{{download}}`{ending.upper()} <{name}.{ending}>`" for ending in endings)
        blocks += [f"## {name}", f"![The figure {name}]({picture.name})", downloads]
    write_page(source / "gallery" / "index.md", *blocks)


def automodule(module: str) -> str:
    return f"```{{eval-rst}}\n.. automodule:: {module}\n```"


def write_api(source: Path) -> None:
    """The public names on the first page, and after them the modules, layer by layer."""
    blocks = ["# API reference", "Import these names from `lct_nb`."]
    blocks.append(automodule("lct_nb"))
    for layer, title in LAYERS.items():
        paths = sorted(ROOT.glob(f"lct_nb/{layer}/[!_]*.py"))
        modules = [f"lct_nb.{layer}.{path.stem}" for path in paths]
        for module in modules:
            write_page(source / "api" / f"{module}.md", f"# `{module}`", automodule(module))
        write_page(source / "api" / f"{layer}.md", f"# {title}", toctree(modules, ":maxdepth: 1"))
    blocks += [
        "## Modules",
        "The chapters build the names above from these.",
        toctree(LAYERS, ":maxdepth: 1"),
    ]
    write_page(source / "api" / "index.md", *blocks)


def write_notebooks(source: Path) -> None:
    """Copy the notebooks, keeping the project's layout so that relative links hold, and add the contents."""
    contents: dict[str, list[str]] = {title: [] for title in PARTS}
    runs = sorted(ROOT.glob("nbs/runs/*.ipynb"))
    (source / "nbs" / "runs").mkdir(parents=True, exist_ok=True)
    for path in [*sorted(ROOT.glob("nbs/[0-9][0-9]*.ipynb")), *runs]:
        notebook, name = for_readers(path), path.relative_to(ROOT)
        if path in runs:
            notebook.metadata["mystnb"] = {"execution_mode": "off"}  # the gallery shows what they draw
        nbformat.write(notebook, source / name)
        for title, numbers in PARTS.items():
            if path not in runs and int(path.name[:2]) in numbers:
                contents[title].append(name.with_suffix("").as_posix())
    introduction = "`lct run` and `lct figures` run these through papermill. They are shown without output."
    listing = toctree((path.stem for path in runs), ":maxdepth: 1")
    write_page(source / "nbs" / "runs" / "index.md", "# Parameterized notebooks", introduction, listing)
    pages = [f"docs/{path.stem}" for path in sorted(ROOT.glob("docs/*.md"))]
    contents["Reference"] = ["gallery/index", *pages, "nbs/runs/index", "api/index"]

    front = front_page()
    trees = [toctree(names, ":hidden:", f":caption: {title}") for title, names in contents.items() if names]
    front.cells.append(nbformat.v4.new_markdown_cell("\n".join(trees)))
    nbformat.write(front, source / "index.ipynb")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="reuse what `lct figures --out DIR` wrote"
    )
    parser.add_argument("--mathjax", type=Path, metavar="DIR", help="MathJax 3's es5 folder, to read offline")
    parser.add_argument("--no-execute", action="store_true", help="show the notebooks without running them")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        source, site, figures = scratch / "source", scratch / "site", options.figures or scratch / "figures"
        if not options.figures:  # before isolating, so that the user's cache serves
            run(Path(sys.executable).with_name("lct"), "figures", "--out", figures)
        isolate(scratch)
        for name in ("docs", "nbs"):
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.ipynb", ".*"))
        for name in ("LICENSE", "CITATION.cff"):
            shutil.copy(ROOT / name, source)
        write_notebooks(source)
        write_gallery(source, figures)
        write_api(source)
        settings = ["-D", "nb_execution_mode=off"] if options.no_execute else []
        if options.mathjax:
            shutil.copytree(options.mathjax, site / "_static" / "mathjax")
            settings += ["-D", "mathjax_path=mathjax/tex-mml-chtml.js"]
        os.environ.pop("MPLBACKEND", None)  # the notebooks draw inline
        run("sphinx-build", "-c", ROOT / "docs", "-d", scratch / "doctrees", *settings, source, site)
        shutil.rmtree(ROOT / "_site", ignore_errors=True)
        shutil.copytree(site, ROOT / "_site")
    print(f"The book is at {ROOT / '_site' / 'index.html'}")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
