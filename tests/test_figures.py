"""Every figure at a small truncation, and the ways in which a request can be wrong."""

import csv
import json

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pytest

from lct_nb import Phi4
from lct_nb.app._drawing.catalogue import COUPLINGS
from lct_nb.app._drawing.figure_set import FigureSet, Sheet
from lct_nb.app._drawing.style import colour
from lct_nb.app._runs.notebooks import shipped_notebooks
from lct_nb.app.figures import FIGURES, make_figures
from lct_nb.base import AccuracyWarning, ComputationError, InputError
from lct_nb.exact import perturbative
from lct_nb.runtime.cache import Cache

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.base.AccuracyWarning")


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def read(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def curve(path, panel, name, coupling=""):
    rows = [
        row for row in read(path) if (row["panel"], row["curve"], row["coupling"]) == (panel, name, coupling)
    ]
    assert rows
    return np.array([[float(row["x"]), float(row["y"])] for row in rows]).T


def test_every_figure(tmp_path, cache, monkeypatch):
    prepared, put = set(), Cache.put
    monkeypatch.setattr(
        Cache, "put", lambda self, key, arrays: (put(self, key, arrays), prepared.add(self.path(key)))
    )
    out = tmp_path / "mes figures é"
    written = make_figures([], out, dmax=14, couplings=[1, 6])

    assert len(written) == 3 * len(FIGURES) == 54
    assert set(out.iterdir()) == {*written, out / "lct-record.json"}
    for name in FIGURES:
        assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        lines = (out / f"{name}.csv").read_text("utf-8").splitlines()
        assert len({*lines}) == len(lines) > 2 and not any(",-0.0," in line for line in lines)
    (run,) = json.loads((out / "lct-record.json").read_text())["runs"]
    assert run["settings"] == {"dmax": 14, "couplings": [1, 6]}
    # The sweep leaves no truncation for the notebooks to compute but the free poles at dmax = 12.
    later = sorted(entry.key["kind"] for entry in Cache().entries() if entry.path not in prepared)
    assert later == ["bootstrap", "bootstrap", "low-poles"]

    masses = [float(row["mass"]) for row in read(out / "Table1.csv")]
    assert masses == [Phi4(c, 14, method="paper").mass.value for c in (1, 6)]
    s, F = curve(out / "FFplot.csv", "F vs s", "truncation", "1.0")
    near = s > -5  # so small a truncation keeps two Jacobi coefficients
    assert F[near] == pytest.approx(perturbative.form_factor(s[near], 1).real, abs=5e-3)
    s, real = curve(out / "SDFree2.csv", "Re correlator vs s", "Pade")
    assert real[s > 4.2] == pytest.approx(perturbative.free_correlator(s[s > 4.2]).real, rel=0.01)
    s, delta = curve(out / "PhaseShift.csv", "delta vs s", "bootstrap", "1.0")
    assert delta[s > 5] == pytest.approx(perturbative.phase_shift(s[s > 5], 1), abs=0.03)


def test_one_figure_computes_and_writes_only_its_own(tmp_path, cache):
    out = tmp_path / "out"
    written = make_figures(["sdfree"], out)
    assert [path.name for path in written] == ["SDFree.png", "SDFree.pdf", "SDFree.csv"]
    assert len(list(out.iterdir())) == 4
    assert len(list(cache.rglob("*.npz"))) == 1
    with pytest.raises(InputError, match="already holds SDFree.png"):
        make_figures(["SDFree", "FFplot"], out)


@pytest.mark.parametrize(
    ("names", "options", "kind", "message"),
    [
        (["SDFre"], {}, InputError, "one of SDFree, SDFree2, .*PhaseShift"),
        ([], {"dmax": 2.5}, InputError, "whole number"),
        ([], {"dmax": 8}, InputError, "too small to extrapolate"),
        ([], {"dmax": 10**6}, InputError, "too large"),
        ([], {"couplings": []}, InputError, "empty"),
        ([], {"couplings": [-1]}, InputError, "negative"),
        ([], {"couplings": np.linspace(0, 20, 99)}, InputError, "room for"),
        (["Table1"], {"couplings": [60], "dmax": 14}, ComputationError, "critical point"),
    ],
)
def test_a_bad_request_leaves_nothing(tmp_path, names, options, kind, message):
    with pytest.raises(kind, match=message):
        make_figures(names, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_failed_bootstrap_is_noted_on_the_figure(tmp_path, monkeypatch):
    def fail(self):
        raise ComputationError("the solver gave up")

    monkeypatch.setattr(Phi4, "scattering", property(fail))
    namespace = {}
    with plt.rc_context(), pytest.warns(AccuracyWarning, match="Coupling 6: no bootstrap"):
        for cell in nbformat.read(shipped_notebooks()["form_factor"], 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace.update(figures="PhaseShift", couplings=6, dmax=12, out=tmp_path)
    assert "the solver gave up" in namespace["sheet"].figure.get_supxlabel()
    assert {row["curve"].split(",")[0] for row in read(tmp_path / "PhaseShift.csv")} == {"Watson", "model"}
    plt.close("all")


def test_parameters_may_arrive_as_text():
    given = {"figures": "['FFplot', 'WVsRho']", "couplings": "[12, 6]", "dmax": "None", "overwrite": "no"}
    with pytest.raises(InputError, match="overwrite"):
        FigureSet("form_factor", given | {"out": "."})
    with pytest.raises(InputError, match="one of SDFree"):
        FigureSet("spectral_density", given | {"out": ".", "overwrite": False})
    album = FigureSet("form_factor", given | {"out": ".", "overwrite": "False"})
    assert "WVsRho" in album and "ffvsSD" not in album
    assert (album.results().couplings, album.results().dmax) == ([6, 12], 40)


def test_a_curve_must_be_finite():
    sheet = Sheet()
    with pytest.raises(ComputationError, match="not finite"):
        sheet.curve(sheet.panel("y vs x"), "broken", [0, 1], [0, np.nan])
    plt.close(sheet.figure)


def test_the_couplings_of_the_table_have_distinct_colours():
    rgb = np.array([list(bytes.fromhex(colour(c)[1:])) for c in COUPLINGS])
    distances = np.linalg.norm(rgb[:, None] - rgb, axis=2)
    assert distances[np.triu_indices(len(rgb), 1)].min() > 50
