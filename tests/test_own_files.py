"""A theory in a file of the user's: that very file is computed, as it stands, here and on workers."""

import importlib
import json
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import attrgetter, methodcaller
from pathlib import Path

import pytest

from lct_nb import ComputationError, InputError, Model, Phi4, prepare
from lct_nb.app.cli import main
from lct_nb.model.models import _named_theory
from lct_nb.runtime import _user_files
from lct_nb.runtime.cache import Cache

THEORY = """
from lct_nb import Theory
{}
class T(Theory):
    def term(self, n, c):
        return {{4: c, 6: {} * c}}.get(n, 0)
"""
MASS = {0: 0.990313, 10: 0.990213, 20: 0.986054}  # raw, at coupling 3 and dmax = 12


@pytest.fixture(autouse=True)
def write(tmp_path, monkeypatch):
    """Write a file, always with the same time stamp, so that stale bytecode would pass as fresh."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", False)

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
        os.utime(name, (1e9, 1e9))
        importlib.invalidate_caches()

    yield write
    for name, module in _user_files.own_modules().items():
        if Path(module.__file__).is_relative_to(tmp_path):
            del sys.modules[name]


def mass(theory, **options):
    return round(Model(theory, 3, 12, method="raw", **options).mass.value, 6)


def test_the_masses_are_those_of_the_built_in_theory():
    assert {g: mass(Phi4(3, terms={6: 3 * g}).theory) for g in MASS} == MASS


@pytest.mark.parametrize(
    ("files", "spelling"),
    [
        *(({name: THEORY.format("", "{g}")}, name) for name in ("pot.py", "test.py", "trace.py", "json.py")),
        *(({name: THEORY.format("", "{g}")}, name) for name in ("pot.v2.py", "my pot-2.py", "numpy.py")),
        ({"pot.v2.py": THEORY.format("", "{g}")}, "pot.v2"),
        ({"os.py": THEORY.format("import os; os.sep", "{g}")}, "os"),
        ({"pot.py": THEORY.format("", "{g}"), "pot/__init__.py": ""}, "pot.py"),
        ({"pot/__init__.py": THEORY.format("from .c import G", "G"), "pot/c.py": "G = {g}"}, "pot"),
        ({"pot.py": THEORY.format("from c import G", "G"), "c.py": "G = {g}"}, "pot.py"),
        ({"pot.py": THEORY.format("", "__import__('c').G"), "c.py": "G = {g}"}, "pot.py"),
        ({"p/pot.py": THEORY.format("from .c import G", "G"), "p/c.py": "G = {g}"}, "p.pot"),
        *(
            (
                {"p/q/pot.py": THEORY.format(line, "G"), "p/__init__.py": "G = {g}", "p/q/__init__.py": ""},
                name,
            )
            for line in ("from .. import G", "from p import G")
            for name in ("p/q/pot.py", "p.q.pot")
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_path_loads_that_very_file(write, monkeypatch, tmp_path, files, spelling):
    for folder, g in (("a", 0), ("b", 20), ("a", 10), ("b", 10)):
        for name, text in files.items():
            if "__import__" in text:  # A later import is Python's own, with its bytecode.
                monkeypatch.setattr(sys, "dont_write_bytecode", True)
            write(f"{folder}/{name}", text.replace("{g}", str(g)))
        assert mass(_named_theory(f"{folder}/{spelling}:T")) == MASS[g]
    monkeypatch.chdir(tmp_path / "a")
    assert mass(_named_theory(f"{spelling}:T")) == MASS[10]
    assert sys.modules["json"] is json and sys.modules["os"] is os


def test_the_session_keeps_its_own_modules(write):
    (
        write("a/params.py", "G = 0"),
        write("b/params.py", "G = 20"),
        write("b/pot.py", THEORY.format("import params", "params.G")),
    )
    sys.path.insert(0, os.path.abspath("a"))
    mine = importlib.import_module("params")
    assert mass(_named_theory("b/pot.py:T")) == MASS[20] and importlib.import_module("params") is mine


def test_only_the_table_reaches_standard_output(write):
    noise = "import os, sys; print('one'); os.system('echo two'); print('three', file=sys.__stdout__)"
    write(
        "a/pot.py",
        THEORY.format(
            f"{noise}; os.chdir('..'); import atexit; atexit.register(print, 'five')",
            "(n == 6 and print('four') or 20)",
        ),
    )
    line = "gap --theory a/pot.py:T --coupling 3 --dmax 12 --raw --format json"
    done = subprocess.run(
        [sys.executable, "-c", "import sys, lct_nb.app.cli as cli; sys.exit(cli.main())", *line.split()],
        capture_output=True,
        text=True,
    )
    assert round(json.loads(done.stdout)[0]["mass"], 6) == MASS[20] and done.returncode == 0
    assert set(done.stderr.split()) == {"one", "two", "three", "four", "five"}


@pytest.mark.parametrize(
    ("text", "status"),
    [
        *((THEORY.format(f"import sys; sys.exit({code})", 0), 2) for code in ("", "0", "3", "'usage'")),
        (THEORY.format("import argparse; argparse.ArgumentParser().parse_args(['-h'])", 0), 2),
        (THEORY.format("import sys", 0) + "    def __init__(self): sys.exit(0)", 2),
        (THEORY.format("import sys", "sys.exit(0)"), 1),
    ],
    ids=range(7),
)
def test_a_theory_that_exits_is_no_success(write, capsys, text, status):
    write("pot.py", text)
    assert main("gap --theory pot:T --coupling 3 --dmax 12".split()) == status
    out, err = capsys.readouterr()
    assert out == "" and "called sys.exit" in err


@pytest.fixture(scope="module", params=["pool", "dask"])
def executor(request):
    """A worker that lives through all the edits."""
    if request.param == "pool":
        with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        distributed = pytest.importorskip("distributed")
        options = {
            "n_workers": 1,
            "threads_per_worker": 1,
            "dashboard_address": "127.0.0.1:0",
            "memory_limit": 0,
        }
        with distributed.Client(host="127.0.0.1", set_as_default=False, **options) as client:
            yield client.get_executor(pure=False)


def test_a_worker_computes_the_theory_as_it_is_now(write, executor, tmp_path, monkeypatch):
    def import_there(name):
        code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import {name}"
        executor.submit(exec, code).result()

    def afresh(name):
        monkeypatch.setenv("LCT_CACHE", str(tmp_path / "caches" / name))

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.path.insert(0, str(tmp_path))
    write("params.py", "G = 0"), write("pot.py", THEORY.format("import params", "params.G"))
    write("locked.py", THEORY.format("import threading; LOCK = threading.Lock()", "(LOCK and 0)"))
    import_there("pot, locked")
    pot, locked = map(importlib.import_module, ("pot", "locked"))
    afresh("reloaded")
    assert mass(pot.T(), executor=executor) == MASS[0]
    write("params.py", "G = 10.0"), importlib.reload(pot.params)  # The class stays the same object.
    assert mass(pot.T(), executor=executor) == MASS[10]
    write("pot.py", THEORY.format("", 20))
    assert mass(importlib.reload(pot).T(), executor=executor) == MASS[20]

    afresh("locked")  # This module cannot travel, so the worker's own copy is checked.
    assert mass(locked.T(), executor=executor) == MASS[0]
    write("locked.py", Path("locked.py").read_text().replace("and 0", "and 20"))
    with pytest.raises(ComputationError, match="a worker has other code"):
        mass(importlib.reload(locked).T(), executor=executor)
    assert len(Cache().entries()) == 1
    assert mass(_named_theory("locked.py:T"), executor=executor) == MASS[20]

    afresh("gone")
    write("elsewhere/pot.py", THEORY.format("", 10))
    theory = _named_theory("elsewhere/pot.py:T")
    Path("elsewhere/pot.py").unlink()
    assert mass(theory, executor=executor) == MASS[10]


@pytest.mark.parametrize("label", [{"coupling": 3}, {"strength": 3.1}])
def test_after_autoreload_nothing_old_is_handed_out(write, monkeypatch, tmp_path, label):
    from IPython.extensions.autoreload import superreload

    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    sys.path.insert(0, str(tmp_path))
    write("pot.py", THEORY.format("", 0))
    theory = (pot := importlib.import_module("pot")).T()
    model = Model(theory, dmax=12, method="raw", **label)
    cut = model.truncation()
    uses = [
        *(attrgetter(name) for name in ("mass", "masses", "bound_states", "settings")),
        *(methodcaller(name) for name in ("truncation", "residue", "fock")),
        methodcaller("correlator", -1),
    ]
    uses = [partial(use, model) for use in uses] + [
        lambda: cut.m2,
        cut.levels,
        cut.poles,
        partial(cut.c_function, 8),
    ]
    for use in uses:
        use()
    superreload(pot, old_objects=(old := {}))  # With no edit, the model goes on.
    assert model.mass
    write("pot.py", THEORY.format("", 20))
    superreload(pot, old_objects=old)
    for use in [*uses, partial(prepare, [model])]:
        with pytest.raises(InputError, match="have changed"):
            use()
    assert mass(theory) == MASS[20]
