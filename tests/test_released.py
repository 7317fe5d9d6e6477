"""What a release offered, and what it stored, still works."""

import copy
import importlib
import inspect
import pickle
import shutil
import subprocess
import sys
import zipfile
from functools import reduce
from pathlib import Path

import pytest

import lct_nb
from lct_nb import Phi4, SinhGordon
from lct_nb._released.hook import _HOMES
from lct_nb.model.cache import Cache
from lct_nb.runtime._cluster import _envoy

DATA = Path(__file__).parent / "data"


def test_every_released_name_takes_its_old_arguments():
    for line in (DATA / "released-names.txt").read_text().splitlines()[1:]:
        path, arguments = line.split()
        module, name = path.split(":")
        module = importlib.import_module(module if module == "lct_nb" else f"lct_nb.{module}")
        found = reduce(getattr, name.split("."), module)
        assert name.partition(".")[0] in module.__all__, path
        if arguments != "-":
            signature = inspect.signature(getattr(found, "py_func", found))
            old = [word for word in arguments.strip("()").split(",") if word]
            positional = [word.strip("=") for word in old if not word.startswith("*")]
            assert list(signature.parameters)[: len(positional)] == positional, path
            names, now = {word.strip("*="): word for word in old}, signature.parameters.values()
            needed = [
                p.name
                for p in now
                if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
            ]
            assert set(names) <= set(signature.parameters), path
            assert not any(names.get(name, "=").endswith("=") for name in needed), path


def test_old_paths_work_as_attributes_and_in_pickles():
    assert lct_nb.model.phi4.Phi4 is Phi4
    assert pickle.loads(b"clct_nb.stages.flow\nFlow\n.") is lct_nb.beyond.truncation_error.Extrapolation
    with pytest.raises(ImportError):
        from lct_nb.stages.flow import nothing  # noqa: F401


def test_old_modules_behave_like_any_other():
    for path, homes in _HOMES.items():
        module, (outer, _, name) = importlib.import_module(path), path.rpartition(".")
        assert {old.partition(".")[0] for old in homes} <= set(dir(module)) and name in dir(
            sys.modules[outer]
        )
        assert dict(inspect.getmembers(module))["__name__"] == path
        for spec in (copy.deepcopy(module.__spec__), pickle.loads(pickle.dumps(module.__spec__))):
            assert (spec.name, spec.origin) == (path, module.__spec__.origin)


def test_old_names_in_a_zip_file(tmp_path):
    package = Path(lct_nb.__file__).parent
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in package.rglob("*.py"):
            archive.write(path, path.relative_to(package.parent))
    code = """import sys; sys.path.insert(0, "all.zip"); import lct_nb
assert "all.zip" in lct_nb.__file__ and "beyond" in dir(lct_nb)
assert lct_nb.beyond.truncation_error.Extrapolation
from lct_nb.model.phi4 import Phi4
print(lct_nb.runtime._cluster._envoy()()[0])"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).strip()
        == _envoy()()[0]
    )


def test_the_cache_of_the_first_release_answers_for_phi4_alone(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(shutil.copytree(DATA / "cache-0.1.0", tmp_path / "cache")))
    stored = len(Cache().entries())
    model = Phi4(3, 12)
    assert model.mass.value == pytest.approx(0.99011, abs=1e-4)
    model.form_factor(-1), model.truncation().poles(), model.truncation().correlator(-1)
    assert model.truncation().levels("even", 2) == pytest.approx([4.066041941, 4.657654554])
    assert len(Cache().entries()) == stored
    assert SinhGordon(3, 12).mass.value != model.mass.value and len(Cache().entries()) == stored + 5
