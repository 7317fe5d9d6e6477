"""Imports point one way, and the stages leave files and plots to the layers above."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import lct_nb

PACKAGE = Path(lct_nb.__file__).parent
LAYERS = """base numerics runtime core exact engine stages solvers theories checks extrapolation particles
densities scattering bootstrap model gauge app""".split()


@pytest.mark.parametrize("layer", LAYERS[1:-1])
def test_a_layer_imports_nothing_above_it(layer):
    forbidden = {*LAYERS[LAYERS.index(layer) + 1 :], "matplotlib", "click", "papermill"}
    paths = list((PACKAGE / layer).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module or ""] if isinstance(node, ast.ImportFrom) else []
            assert not forbidden & {name.removeprefix("lct_nb.").split(".")[0] for name in names}, path


def test_the_command_line_starts_without_the_heavy_libraries():
    heavy = "{'numba', 'scipy', 'matplotlib', 'clarabel', 'papermill', 'nbdev'}"
    code = f"import sys, lct_nb.app.cli; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_only_the_adapters_use_released_paths():
    from lct_nb._released.hook import _HOMES

    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).parts
        if "_released" in parts or path == PACKAGE / "__init__.py":
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = ".".join([*parts[: -node.level], *filter(None, [node.module])])
                assert "_released" not in module, path
                assert not {alias.name for alias in node.names} & set(_HOMES.get(module, ())), path


def test_no_modules_import_each_other():
    """Imports inside functions, and those for types alone, count too."""
    graph = {}
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE.parent).with_suffix("").parts
        graph[".".join(parts)] = imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                module = ".".join([*parts[: -node.level], *filter(None, [node.module])])
                imported |= {module, *(f"{module}.{alias.name}" for alias in node.names)}
    order = list(TopologicalSorter(graph).static_order())  # It raises at a circle.
    assert order.index("lct_nb.model.method") < order.index("lct_nb.model.observables")
