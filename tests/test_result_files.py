"""`save` and `load`: nothing is lost, no class or cache is needed, and a bad file gets a clear error."""

import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lct_nb
from lct_nb import InputError, Model, Phi4, Result, SineGordon, Theory, covariance, load, save, smooth_poles
from lct_nb.model import _files
from lct_nb.model.critical import critical_coupling

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


@pytest.fixture(scope="module")
def results():
    model, paper, raw = SineGordon(3, 16), Phi4(6, 16, method="paper"), Phi4(6, 10, method="raw")
    F, mu2 = model.form_factor([[-3, 0], [6, 2 + 1j]]), 4 + np.arange(1, 40) ** 2 / 9
    return {
        "mass": model.mass,
        "F": F,
        "row": F[1],
        "nothing": F[:0],
        "ρ at one s": model.spectral_density(5),
        "long": model.phase_shift(np.linspace(4.1, 8, 5000))[::500],
        "G": model.euclidean([1, 2]),
        "fock": model.fock(),
        "poles": model.bound_states,
        "masses": model.masses,
        "warned": Phi4(19, 14).mass,
        "strength": Phi4(strength=20, dmax=14).mass,
        "paper": paper.form_factor([-2, 6]),
        "raw": raw.correlator([-1, -2]),
        "smoothed": smooth_poles(mu2, 1 / mu2).c_function([8, 9]),
        "by hand": Result("x", np.arange(2.0), np.ones(2), {"fit": np.full(2, 0.1)}, None),
        **critical_coupling(22),
    }


def leaves(results):
    found = [x for each in results.values() for x in (each if isinstance(each, tuple) else [each])]
    return found + [x for each in found for x in vars(each).values() if isinstance(x, Result)]


@pytest.fixture
def path(tmp_path, results):
    save(path := tmp_path / "résultats.json", {name: results[name] for name in ("mass", "F", "poles")})
    return path


def test_a_loaded_file_has_the_same_results_and_the_same_covariance(results, tmp_path):
    save(first := tmp_path / "first.json", results)
    loaded = load(first)
    assert loaded == results and list(loaded) == list(results) and loaded["warned"].warnings
    assert [(type(x), repr(x)) for x in leaves(loaded)] == [(type(x), repr(x)) for x in leaves(results)]
    matrix = covariance(*leaves(results), *leaves(results))
    unit = np.outer(*2 * [np.diag(matrix) ** 0.5])
    for copy in (loaded, pickle.loads(pickle.dumps(loaded))):
        assert (abs(covariance(*leaves(copy), *leaves(results)) - matrix) <= 1e-14 * unit).all()
    save(second := tmp_path / "second.json", loaded)
    assert load(second) == results and len(second.read_bytes()) <= len(first.read_bytes())
    assert np.array_equal(covariance(*leaves(load(second))), covariance(*leaves(loaded)))


def test_the_file_is_plain_json_that_says_what_it_holds(path):
    data = json.loads(path.read_text("ascii"), parse_constant=pytest.fail)
    assert (data["format"], data["version"]) == (1, lct_nb.__version__)
    F = data["results"]["F"]
    assert F["units"] == {"points": "m²", "value": "m²"} and F["value"]["re"][0][1] == -2
    assert [F["settings"]["terms"][n] for n in "468"] == [-3, 9, -27] and "5" not in F["settings"]["terms"]


def test_a_file_of_the_first_format_still_opens():
    loaded = load(Path(__file__).parent / "data" / "results-format-1.json")
    assert loaded["mass"].settings.terms == {"4": 6} and loaded["F"].value[1] == -2
    assert (loaded["F"].settings.theory, loaded["F"].settings.strength) == ("phi4", None)
    assert np.allclose(np.diag(covariance(loaded["F"])), np.repeat(loaded["F"].error, 2) ** 2, atol=0)
    assert covariance(loaded["mass"], Phi4(6, 14).mass)[0, 1] > 0.9 * loaded["mass"].error ** 2


def test_every_class_of_result_can_be_saved():
    def family(cls):
        return {cls}.union(*map(family, cls.__subclasses__()))

    assert {cls for cls in family(Result) if cls.__module__.startswith("lct_nb")} == {
        *_files.CLASSES.values()
    }


def test_loading_needs_neither_the_class_nor_the_cache(tmp_path):
    class Mine(Theory):
        sextic = 5.0

        def term(self, n, coupling):
            return {4: coupling, 6: self.sextic}.get(n, 0)

    mass = Model(Mine(), 3, 14).mass
    Mine.sextic = 7.0  # The result keeps the terms that made it.
    save(tmp_path / "a.json", {"mass": mass})
    code = "import lct_nb; m = lct_nb.load('a.json')['mass']; at = m.settings; "
    code += "print(m.value, at.terms, at.theory)"
    environment = os.environ | {"LCT_CACHE": str(tmp_path / "cache")}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True)
    assert said.strip() == f"{mass.value} {{'4': 3.0, '6': 5.0}} Mine" and os.listdir(tmp_path) == ["a.json"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_another_program_may_rewrite_the_json(path, encoding):
    before = load(path)
    data = json.loads(
        path.read_bytes(), parse_float=lambda x: int(float(x)) if float(x) % 1 == 0 else float(x)
    )
    path.write_text(json.dumps(data, indent=4, sort_keys=True, ensure_ascii=False), encoding, newline="\r\n")
    assert load(path) == before
    assert np.allclose(
        covariance(load(path)["F"], before["F"]), covariance(before["F"], before["F"]), atol=1e-25
    )


def test_another_program_may_write_every_number_with_a_point(path):
    before = load(path)
    path.write_text(json.dumps(json.loads(path.read_bytes(), parse_int=float)))
    assert load(path) == before and np.array_equal(covariance(load(path)["F"]), covariance(before["F"]))


def test_a_file_that_is_cut_short(path):
    whole = path.read_bytes()
    for size in (1, 9, 40, 300, len(whole) // 2, len(whole) - 2):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="cut short"):
            load(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"s,rho\n5,0.1\n", "not a file of results"),
        (b'{"format": 1, "runs": []}', "not a file of results"),
        (b"[1, 2]", "not a file of results"),
        (b"[" * 100_000, "not a file of results"),
        (pickle.dumps({"a": 1.0}), "not a file of results"),
        (b'{"kind": "lct_nb results", "format": 2, "version": "9.0"}', "format 2, from lct_nb 9.0.*upgrade"),
        (b'{"kind": "lct_nb results", "format": "1", "results": {}}', "damaged"),
    ],
    ids=range(8),
)
def test_a_file_of_another_kind(path, content, message):
    path.write_bytes(content)
    with pytest.raises(InputError, match=message):
        load(path)


def test_damage_to_any_field_is_refused_or_harmless(path):
    """A field is dropped or replaced. The file is then refused, or its numbers are as they were."""
    text, F = json.dumps(json.loads(path.read_bytes())["results"]["F"]), load(path)["F"]
    places = [(name,) for name in json.loads(text)] + [
        ("value", "im"),
        ("budget", "form"),
        ("directions", "rows"),
    ]
    places += [("directions", "sources", 0, name) for name in ("part", "re")]
    refused = 0
    for *way, last in places:
        for junk in (..., None, "x", -1.5, [[1]], {"a": 1}, [[1e999, 0], [0, 0]]):
            inner = entry = json.loads(text)
            for step in way:
                inner = inner[step]
            inner.pop(last) if junk is ... else inner.update({last: junk})
            path.write_text(json.dumps({"kind": "lct_nb results", "format": 1, "results": {"F": entry}}))
            try:
                found = load(path)["F"]
            except InputError as error:
                refused += "damaged, in the result 'F'" in str(error)
                continue
            assert np.array_equal(found.value, F.value) and np.array_equal(found.error, F.error), (way, last)
            assert np.array_equal(found.s, F.s) or (last, junk) == ("points", None), (way, last, junk)
            assert np.allclose(np.diag(covariance(found)), np.diag(covariance(F)), atol=0) and repr(found)
    assert refused > 5 * len(places)


def test_a_failed_write_leaves_the_old_file(path, results, monkeypatch):
    before, mass = path.read_bytes(), results["mass"]
    for bad in ({"a": mass, "b": 2 * mass}, {1: mass}, [mass], mass, {"a": replace(mass, value=np.nan)}):
        with pytest.raises(InputError):
            save(path, bad)

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_files, "_flush", full)
    with pytest.raises(InputError, match="No space left"):
        save(path, {"a": mass})
    assert path.read_bytes() == before and os.listdir(path.parent) == [path.name]


def test_paths(path, results):
    chosen = {"point": results["F"][0, 0]}
    (link := path.parent / "link.json").symlink_to(path)
    save(str(link), chosen)
    assert link.is_symlink() and load(path)["point"].error == chosen["point"].error
    for bad in (path.parent, path.parent / "no" / "a.json", path / "a.json", "", None, chosen):
        for action in (lambda where: save(where, chosen), load):
            with pytest.raises(InputError):
                action(bad)
