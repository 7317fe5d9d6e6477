"""Single truncations against stored values. Each file names its source in its first line."""

from pathlib import Path

import numpy as np
import pytest

from lct_nb import Phi4, prepare

TABLE_1 = {1: 0.9988, 3: 0.9901, 6: 0.9637, 8: 0.9372, 10: 0.9025}  # arXiv:2107.10285
TABLE_1 |= {12: 0.8579, 14: 0.8000, 16: 0.7236, 18: 0.6186, 20: 0.4629}


def table(name):
    path = Path(__file__).parent / "data" / "reference" / f"{name}.csv"
    return np.genfromtxt(path, delimiter=",", names=True, skip_header=1)


def cases(name):
    rows = table(name)
    keys = dict.fromkeys(zip(rows["dmax"], rows["coupling"], strict=True))
    return [rows[(rows["dmax"] == dmax) & (rows["coupling"] == coupling)] for dmax, coupling in keys]


def raw(rows):
    return Phi4(rows["coupling"][0], rows["dmax"][0], method="raw")


@pytest.mark.parametrize("row", table("authors-levels"))
def test_the_authors_levels(row):
    truncation = Phi4(row["coupling"], row["dmax"]).truncation()
    assert truncation.levels("odd", 2) == pytest.approx([row["odd1"], row["odd2"]], abs=1e-9)
    assert truncation.levels("odd") == pytest.approx([row["odd1"]], abs=1e-9)
    assert truncation.levels("even") == pytest.approx([row["even1"]], abs=1e-9)


def test_the_authors_spectral_sums():
    rows, truncation = table("authors-spectral-sums"), Phi4(4 * np.pi * 2.998643307809559, 10).truncation()
    stress, square = truncation.poles(), truncation.poles("phi^2")
    assert stress.mu2 == pytest.approx(rows["mu2"], rel=1e-12, abs=1e-9)
    assert 12 * np.pi * np.cumsum(stress.weight) == pytest.approx(rows["c"], abs=1e-9)
    assert np.cumsum(square.weight) == pytest.approx(rows["phi2"], abs=1e-9)


def test_gaps_and_table_1():
    rows = table("gaps")
    rows = rows[rows["dmax"] <= 40]
    theories = [Phi4(coupling, method="paper") for coupling in TABLE_1]
    prepare(theories, "gap")
    assert [theory.mass.value for theory in theories] == pytest.approx(list(TABLE_1.values()), abs=5e-4)
    found = [Phi4(row["coupling"], row["dmax"]).truncation().m2 for row in rows]
    assert found == pytest.approx(rows["m2"], abs=1e-10)


@pytest.mark.parametrize("rows", cases("form-factors"), ids=lambda rows: f"dmax{rows['dmax'][0]:g}")
def test_raw_form_factors(rows):
    assert raw(rows).form_factor(rows["s"]).value == pytest.approx(rows["re"], abs=1e-8)


@pytest.mark.parametrize("rows", cases("correlators"), ids=lambda rows: f"dmax{rows['dmax'][0]:g}")
def test_raw_correlators(rows):
    assert raw(rows).correlator(rows["s"]).value == pytest.approx(1j * rows["im"], abs=1e-9)


def test_the_worked_example():
    """The paper's form factor at dmax = 5 and coupling 1, whose coefficients have three digits."""
    from lct_nb.numerics.jacobi import jacobi_table

    X = np.linspace(0.05, 1, 20)
    P = jacobi_table(5, 1, -3, X)
    printed = -2 + 0.000804 * (1 - X) ** 2 - 0.0118 * P[3] + 0.000078 * P[4] - 0.00437 * P[5]
    assert Phi4(1, 5).truncation().form_factor(2 - X - 1 / X) == pytest.approx(printed, abs=2e-4)
