"""Build the book: the notebooks, the pages of docs/, a gallery of figures and the API reference."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import nbformat
from common import COURSE, ROOT, TOOLS, Failure, for_readers, front_page, notebooks, only_imports, run
from refresh import check_outputs

# The order of the pages in docs/. Any others follow by name.
MANUAL = """recipes cli python sharing theories particles scattering operators gauge accuracy paper
pole-files cache clusters""".split()
# These parts are shown without output, each behind a page of its own.
LISTINGS = {
    "runtime": ("The runtime", "The cache, sweeps and memory. These know no physics."),
    "app": ("The application", "The command line, its output and the figures."),
    "runs": ("Parameterized notebooks", "`lct run` and `lct figures` run these through papermill."),
    "released": ("Released names", "These keep the programs of earlier releases working."),
}
# The subpackages, in the order of the API reference.
LAYERS = {
    "stages": "The stages",
    "theories": "Theories",
    "checks": "Checks",
    "exact": "Exact results",
    "extrapolation": "Extrapolation",
    "densities": "Spectral densities",
    "scattering": "Scattering",
    "bootstrap": "The bootstrap",
    "core": "The shared core",
    "engine": "The engine",
    "solvers": "The solvers",
    "numerics": "Numerical tools",
    "model": "The model",
    "gauge": "Gauge theories",
    "runtime": "The runtime",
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
        paths = sorted(path.relative_to(ROOT) for path in ROOT.glob(f"lct_nb/{layer}/**/[!_]*.py"))
        modules = [".".join(path.with_suffix("").parts) for path in paths]
        modules = [module for module in modules if "._" not in module]
        for module in modules:
            write_page(source / "api" / f"{module}.md", f"# `{module}`", automodule(module))
        write_page(source / "api" / f"{layer}.md", f"# {title}", toctree(modules, ":maxdepth: 1"))
    blocks += [
        "## Modules",
        "The chapters build the names above from these.",
        toctree(LAYERS, ":maxdepth: 1"),
    ]
    write_page(source / "api" / "index.md", *blocks)


def fold_imports(notebook: Any) -> None:
    """Merge each run of import cells into one, which opens on a click."""
    cells: list[Any] = []
    for cell in notebook.cells:
        if only_imports(cell) and cells and only_imports(cells[-1]):
            cells[-1].source += f"\n\n{cell.source}"
            continue
        if only_imports(cell):
            prompts = {"code_prompt_show": "Imports", "code_prompt_hide": "Imports"}
            cell.metadata.update(tags=["hide-cell"], mystnb=prompts)
        cells.append(cell)
    notebook.cells = cells


def write_notebooks(source: Path) -> None:
    """Copy the notebooks, keeping the project's layout so that relative links hold, and add the contents."""

    def copy(patterns: list[str]) -> list[str]:
        names = [path.relative_to(ROOT) for path in notebooks(patterns)]
        for name in names:
            fold_imports(notebook := for_readers(ROOT / name))
            nbformat.write(notebook, source / name)
        return [f"/{name.with_suffix('').as_posix()}" for name in names]

    def listing(name: str, title: str, introduction: str, patterns: list[str]) -> str:
        write_page(source / f"{name}.md", f"# {title}", introduction, toctree(copy(patterns), ":maxdepth: 1"))
        return name

    contents = {title: copy(patterns) for title, patterns in COURSE.items()}
    pages = {path.stem for path in ROOT.glob("docs/*.md")}
    ordered = [*(page for page in MANUAL if page in pages), *sorted(pages - set(MANUAL))]
    contents["Manual"] = [*(f"docs/{page}" for page in ordered), "gallery/index"]
    aside = "The course uses these, and can be read without them."
    contents["Reference"] = [
        *(listing(Path(patterns[0]).parts[0], title, aside, patterns) for title, patterns in TOOLS.items()),
        *(listing(name, *texts, [f"{name}/**/*.ipynb"]) for name, texts in LISTINGS.items()),
        listing("package", "The package", "What ties the layers together.", ["[!0-9i]*.ipynb"]),
        "api/index",
    ]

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
    parser.add_argument("--no-execute", action="store_true", help="build even if some outputs are stale")
    options = parser.parse_args()
    if not options.no_execute:
        check_outputs()
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        source, site, figures = scratch / "source", scratch / "site", options.figures or scratch / "figures"
        if not options.figures:
            run(Path(sys.executable).with_name("lct"), "figures", "--out", figures)
        for name in ("docs", "nbs"):
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("*.ipynb", ".*"))
        for name in ("LICENSE", "CITATION.cff"):
            shutil.copy(ROOT / name, source)
        write_notebooks(source)
        write_gallery(source, figures)
        write_api(source)
        settings = []
        if options.mathjax:
            shutil.copytree(options.mathjax, site / "_static" / "mathjax")
            settings += ["-D", "mathjax_path=mathjax/tex-mml-chtml.js"]
        sphinx = [sys.executable, "-m", "sphinx", "--quiet", "--jobs", "auto"]
        run(*sphinx, "-c", ROOT / "docs", "-d", scratch / "doctrees", *settings, source, site)
        shutil.rmtree(ROOT / "_site", ignore_errors=True)
        shutil.copytree(site, ROOT / "_site")
    print(f"The book is at {ROOT / '_site' / 'index.html'}")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(str(failure))
