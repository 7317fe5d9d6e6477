"""The manual prints what the package computes. `python do.py manual --check` does this for all its tables."""

import importlib
import re
from pathlib import Path

import numpy as np
import pandas
import pytest

from lct_nb import Phi4
from lct_nb.app._drawing.catalogue import NOTEBOOKS
from lct_nb.app._runs.notebooks import NotebookRunner, shipped_notebooks
from lct_nb.app._tables.pages import with_error

ROOT = Path(__file__).parent.parent
STALE = "the manual is stale; run `python do.py manual`"
pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


@pytest.fixture
def manual(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("manual")


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text("utf-8")


def row(name, section, first):
    """The cells of the first row after the heading `section` that starts with the cell `first`."""
    return re.search(rf"^## {section}\n(?s:.*?)^\| {first} \| (.*) \|$", page(name), re.MULTILINE)[1].split(
        " | "
    )


def test_only_rounding_passes_for_agreement(manual):
    assert manual.agree("| 6 | 0.9637428(87) | 3e-8 | −2.5 |", "| 6 | 0.9637429(86) | 4e-8 |  −2.5 |")
    for other in (
        "0.96372 at 3e-8",
        "0.96370 at 3e-7",
        "0.96370 near 3e-8",
        "-0.96370 at 3e-8",
        "0.96370 at",
    ):
        assert not manual.agree("0.96370 at 3e-8", other)


def test_every_output_that_a_page_shows(manual):
    texts = [path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md")]
    shown = [match for text in texts for match in manual.TRANSCRIPT.finditer(text)]
    assert len(shown) >= 2
    for match in shown:
        assert manual.agree(match[0], found := manual.printed(match)), f"{STALE}\n{found}"


def test_the_first_row_of_the_solved_gaps(manual):
    assert all(manual.rows_under(head, page(name)) for name in manual.TABLES for head in manual.TABLES[name])
    head, rows = next(iter(manual.TABLES["theories"].items()))
    first = manual.rows_under(head, page("theories"))[1].splitlines()[0]
    assert manual.agree(first, manual.line(next(rows()))), STALE


def test_the_headline_gap_on_every_page(manual):
    best, paper, raw = (Phi4(12, method=method).mass for method in ("best", "paper", "raw"))
    ours, _, _, bound = row("accuracy", "The gap", 12)
    assert manual.agree(f"{ours} {bound}", f"{with_error(best.value, best.error)} {raw:.6f}"), STALE
    assert manual.agree(row("paper", "Table 1", 12)[1], f"{paper:.5f}"), STALE
    headline = re.search(r"m/m_0 = ([\d.]+ \\pm [\d.]+)", (ROOT / "README.md").read_text("utf-8"))[1]
    assert manual.agree(headline, rf"{best:.5f} \pm {best.error:.5f}")


def test_the_notebooks_that_draw_one_figure(tmp_path):
    with NotebookRunner() as runner:
        runner.run("staircases", {"dmax": 12, "powers": [2], "out": "."}, folder=tmp_path)
        runner.run("equal_time", {"dmax": 12, "equal_time": 0.1, "out": "."}, folder=tmp_path)
        one_each = {"sinh_gordon": 3, "sine_gordon": 2, "bullough_dodd": 1, "phi4": 3}
        runner.run("scattering", one_each | {"dmax": 14, "out": "."}, folder=tmp_path)
        planar = {"quark_mass": "0.5,1", "colours": "inf", "dmax": 12}
        runner.run("gauge_spectrum", planar | {"out": "."}, folder=tmp_path)
    assert len(list(tmp_path.glob("*.png"))) == 4

    def curve(name, panel, label):
        table = pandas.read_csv(tmp_path / f"{name}.csv")
        return table[(table["panel"] == panel) & (table["curve"] == label)]

    c = curve("staircases", "C", "theta")
    assert c["y"].is_monotonic_increasing and not c["y"][c["x"] < 3.99].any() and 0.2 < c["y"].max() < 1
    distance = curve("equal-time", "distance", "lightcone")
    assert abs(distance["y"].item()) < distance["error"].item() < 1e-4
    for name, coupling in (("sinh-Gordon", 3), ("sine-Gordon", 2), ("Bullough–Dodd", 1)):
        fit, exact = (
            curve("scattering", f"delta, {name}", f"{kind}, {coupling}") for kind in ("fit", "exact")
        )
        assert len(fit) == 120 and np.allclose(fit["y"], exact["y"], atol=0.03)


def test_no_parameterized_notebook_goes_unrun():
    here = set(re.findall(r'runner.run\("(\w+)"', Path(__file__).read_text("utf-8")))
    elsewhere = {*NOTEBOOKS.values(), "main", "gauge", "claims", "accuracy"}  # figures, main jobs and pages
    assert set(shipped_notebooks()) == here | elsewhere
