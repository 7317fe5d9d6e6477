"""The package declares what it imports, and a build ships only what is in the checkout."""

import ast
import re
import shutil
import subprocess
import sys
from configparser import ConfigParser
from importlib.metadata import packages_distributions
from pathlib import Path

import nbformat

ROOT = Path(__file__).parent.parent


def test_every_import_is_declared_with_a_floor():
    (settings := ConfigParser()).read(ROOT / "settings.ini", encoding="utf-8")
    required = " ".join(
        settings["DEFAULT"][key] for key in ("requirements", "cluster_requirements", "gvar_requirements")
    ).split()
    assert all(">=" in requirement for requirement in required)
    declared = {re.split("[<>]", requirement)[0] for requirement in required}
    sources = [path.read_text("utf-8") for path in ROOT.glob("lct_nb/**/*.py")]
    for path in ROOT.glob("nbs/runs/*.ipynb"):
        sources += [cell.source for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    imported = set()
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import):
            imported |= {alias.name.split(".")[0] for alias in node.names}
        elif isinstance(node, ast.ImportFrom) and not node.level:
            imported.add(node.module.split(".")[0])
    owners = packages_distributions()
    for module in imported - sys.stdlib_module_names - {"lct_nb"}:
        assert declared & {name.lower().replace("_", "-") for name in owners[module]}, module


def test_a_build_drops_what_an_earlier_one_left(tmp_path):
    for name in ("setup.py", "settings.ini", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    for name, text in {
        "lct_nb/__init__": "new",
        "build/lib/lct_nb/__init__": "old",
        "build/lib/lct_nb/gone": "",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / f"{name}.py").write_text(text)
    subprocess.run([sys.executable, "setup.py", "-q", "build_py"], cwd=tmp_path, check=True)
    assert {path.name: path.read_text() for path in tmp_path.glob("build/**/*.py")} == {"__init__.py": "new"}
