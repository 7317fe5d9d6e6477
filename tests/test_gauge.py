"""The limits of the gauge theories, their commands, and what they refuse."""

import csv
import json
import math
import pickle
import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.special import k0

from lct_nb import QCD, AccuracyWarning, InputError, Schwinger, load, prepare
from lct_nb.app._runs.notebooks import NotebookRunner
from lct_nb.app.benchmark import _measure
from lct_nb.app.cli import main
from lct_nb.exact.perturbative import free_correlator

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


def within(result, known, slack=0.0):
    return np.all(abs(result.value - known) <= result.error + slack)


@pytest.mark.parametrize("colours, mass, dmax", [("1", "0.5", 16), ("3", "0.8", 16), ("inf", "1", 24)])
def test_the_lightest_states_agree_with_the_reference(colours, mass, dmax):
    model = Schwinger(mass, dmax) if colours == "1" else QCD(mass, dmax, colours)
    lightest = {each.sector: each for each in model.masses if each.level == 1}
    quantities = {
        "mass": lightest.get,
        "quark_x2": lambda sector: model.partons(moments=2, sector=sector),
        "antiquarks": lambda sector: model.partons(moments=0, parton="antiquark", sector=sector),
        "weight": lambda sector: model.residue("current" if sector == "odd" else "theta"),
    }
    lines = (Path(__file__).parent / "data" / "gauge.csv").read_text().splitlines()[2:]
    rows = [row[2:] for row in csv.reader(lines) if row[:2] == [colours, mass]]
    assert len(rows) >= 8
    for sector, name, value, error in rows:
        unit = 1.0
        if (sector, name) == ("even", "weight"):
            unit = lightest["even"].ratio.value ** 4 * (3 if colours == "3" else 1) / (12 * np.pi)
        found = quantities[name](sector)
        assert within(found, unit * float(value), unit * (float(error) + 1e-7)), (sector, name)
        assert found.error < (5e-4 if sector != "even" else 1e-2)


def test_the_schwinger_mass_agrees_with_equal_time_methods():
    """Mass perturbation theory (Adam), and DMRG (Byrnes and others, hep-lat/0202014)."""
    light, heavier = Schwinger(0.03, 16).mass, Schwinger(0.25, 16).mass
    assert within(light, 0.617778, 1e-6) and light.error < 1e-3
    assert within(heavier, 1.01918, 5e-5) and heavier.error < 1e-4


def test_rival_fits_that_agree_by_accident_do_not_hide_the_error():
    small, large = (Schwinger(1, dmax).masses[2] for dmax in (16, 22))
    assert (small.sector, small.level) == ("odd", 2) and within(small, large.value, large.error)


def test_light_quarks_say_that_they_have_no_limit():
    with pytest.warns(AccuracyWarning, match="no limit to be had"):
        meson, baryon = QCD(1e-3, 12).masses
    assert {meson.sector, baryon.sector} == {"odd", "baryon"} and meson.value / 10 < meson.error < 1
    assert not Schwinger(1e-3, 12).mass.warnings


def test_very_heavy_quarks_get_an_error_that_covers_the_linear_potential():
    """Two slow quarks feel the force g²C/2, and their lowest level is at the first zero of Ai'."""
    force, mass = 2 / 3, 100
    with pytest.warns(AccuracyWarning, match="too heavy"):
        assert within(QCD(mass, 16).mass, 2 * mass + 1.018793 * (force**2 / mass) ** (1 / 3))


def test_a_cap_of_the_users_joins_the_error():
    capped, free = QCD(0.4, 14, nmax=2).mass, QCD(0.4, 14).mass
    assert free.value + free.error < capped.value < free.value + capped.error
    assert QCD(0.4, 14, nmax=2).fock().s.tolist() == [2]


def test_the_massless_schwinger_model_is_a_free_boson():
    model, s, x = Schwinger(0, 16), np.array([4.5, 8, 30]), np.array([0.5, 2])
    (boson,) = model.masses
    assert boson.value == pytest.approx(np.pi**-0.5, abs=1e-10) and not model.bound_states
    rho = model.spectral_density(s)
    assert within(rho, 1 / (np.pi * np.sqrt(s * (s - 4)))) and rho.value[1] == pytest.approx(
        0.05627, abs=1e-5
    )
    assert within(model.c_function(s), np.sqrt(1 - 4 / s) * (1 + 2 / s)) and np.all(
        rho.error < rho.value / 50
    )
    assert within(model.correlator([-10, 2, 8]), free_correlator(np.array([-10.0, 2, 8])))
    assert within(model.euclidean(x, "theta"), 2 * (k0(x) / (2 * np.pi)) ** 2)
    assert model.residue().value == pytest.approx(1) and model.residue("theta").value == 0
    assert model.euclidean(x).value == pytest.approx(k0(x) / (2 * np.pi))
    assert model.correlator(-3, "current").value == pytest.approx(-0.25j)
    assert model.spectral_density(s, "current").value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("mass", [0, 0.8])
def test_c_tends_to_the_number_of_colours(mass):
    c = QCD(mass, 16 if mass else 12).c_function([0.5, 1e12])
    assert within(c, [0 if mass else 1, 3]) and c.error[1] < 0.02


def test_a_fitted_curve_covers_the_staircase_of_a_larger_truncation():
    s = np.geomspace(4.3, 25, 30)
    smooth, steps = QCD(0.8, 16).c_function(s), QCD(0.8, 24, nmax=4).truncation().c_function(s, steps=250)
    assert any("narrow resonances" in message for message in smooth.warnings)
    assert np.mean(abs(smooth.value - steps.value) < smooth.error) >= 0.9
    fitted, raw = (QCD(0.8, 16, nmax=4, method=name).correlator(-5, "current") for name in ("best", "raw"))
    assert complex(fitted) == pytest.approx(complex(raw), rel=1e-3)


def test_infinite_n_has_only_poles():
    model = QCD(1, 24, math.inf)
    with pytest.warns(AccuracyWarning, match=r"only poles.* 2\.37935 "):
        assert model.spectral_density(5).value == 0
    assert [pole.value for pole in model.bound_states][0] == pytest.approx(1.7537313369175 / 0.73706174629269)
    assert model.c_function([0.5, 2], "current").value == pytest.approx([0, model.residue().value])
    far = model.c_function([200, 1e9])
    assert within(far, QCD(1, 40, math.inf).c_function([200, 1e9]).value, 1e-4) and np.all(far.error < 0.02)
    with pytest.raises(InputError, match="poles without end"):
        model.correlator(500)


def test_a_distribution_integrates_to_its_moment():
    x, model = np.linspace(0.0025, 0.9975, 200), QCD(0.8, 16)
    f = model.partons(x, sector="baryon")
    assert np.mean(f.value * x**2) == pytest.approx(model.partons(moments=2, sector="baryon").value, abs=1e-3)
    assert np.median(f.error) < 0.02 * f.value.max()


def test_models_can_be_prepared_together_and_pickled():
    with ThreadPoolExecutor(2) as pool:
        models = [Schwinger(mass, 12, executor=pool) for mass in (0.6, 0.7)]
        prepare(models)
        rho = models[0].spectral_density(6)
    assert all(model._method.series.finished for model in models)
    assert pickle.loads(pickle.dumps(models[0])).spectral_density(6).value == rho.value


def lct(capsys, words):
    with warnings.catch_warnings():
        status = main(words.split())
    return status, *capsys.readouterr()


@pytest.mark.parametrize(
    "command, columns",
    [
        ("spectrum --sector baryon", "dmax sector level m2"),
        ("gap", "mass error"),
        ("masses", "sector level mass error ratio ratio_error"),
        ("fock --sector baryon", "partons probability error"),
        ("partons --x 0.5", "parton x f error"),
        ("partons --moments 2 --sector odd --level 2", "parton n moment error"),
        ("residue", "z error"),
        ("euclidean --x 1", "x value error"),
        ("correlator --s -1 --operator current", "s re im error"),
        ("spectral-density --s 8", "s rho error c"),
        ("bound-states", "s error mass mass_error g2 g2_error"),
    ],
)
@pytest.mark.parametrize("method", ["--dmax 16", "--dmax 7 --raw"])
def test_each_command_has_its_columns(capsys, command, columns, method):
    status, out, _ = lct(capsys, f"{command} --theory qcd --colors 3 --quark-mass 0.8 {method} --format json")
    assert status == 0 and list(json.loads(out)[0]) == ["quark_mass", *columns.split()]


@pytest.mark.parametrize(
    "words, cause",
    [
        ("gap --theory qcd --quark-mass -1", "must not be negative"),
        ("gap --theory qcd --quark-mass nan", "must be finite"),
        ("gap --theory qcd --quark-mass 1e9", "lose their digits"),
        ("gap --theory qcd --quark-mass 1e-12", "lose their digits"),
        ("gap --theory qcd", "--quark-mass is missing"),
        ("gap --theory qcd --quark-mass 1 --colours 1", "at least 2"),
        ("gap --theory qcd --quark-mass 1 --colours 2.5", "whole number"),
        ("gap --theory qcd --quark-mass 1 --colours 1e30", "or else inf"),
        ("gap --theory schwinger --quark-mass 1 --colours 3", "has no colours"),
        ("spectrum --theory qcd --quark-mass 1 --colours inf --sector baryon", "infinitely heavy"),
        ("fock --theory schwinger --quark-mass 1 --sector baryon", "no baryons"),
        ("masses --theory schwinger --quark-mass 1 --sector baryon", "no baryon"),
        ("spectrum --theory qcd --quark-mass 1 --colours 5000 --sector baryon", "at most 1000"),
        ("spectrum --theory qcd --quark-mass 1 --sector baryon --nmax 2", "nmax >= 3"),
        ("spectrum --theory qcd --quark-mass 1 --nmax 1", "at least 2"),
        ("spectrum --theory qcd --quark-mass 1 --sector even --dmax 1", "dmax >= 2"),
        ("spectrum --theory qcd --quark-mass 1 --dmax 3 --levels 9", "more than the 4 states"),
        ("spectrum --theory qcd --quark-mass 1 --dmax 1000", "too large"),
        ("spectrum --coupling 1 --sector baryon", "sector must be"),
        ("gap --theory qcd --quark-mass 1 --dmax 8", "needs dmax >= 12"),
        ("gap --theory qcd --coupling 1", "takes --quark-mass"),
        ("gap --theory qcd --quark-mass 1 --term 6=1", "--term belongs to the scalar"),
        ("gap --theory qcd --quark-mass 1 --method paper", "one of best, raw"),
        ("gap --quark-mass 1", "takes --coupling"),
        ("residue --theory qcd --quark-mass 1 --operator phi", "current, theta"),
        ("residue --coupling 1 --operator current", "an operator is"),
        ("phase-shift --theory qcd --quark-mass 1 --s 5", "no form for gauge theories"),
        ("critical --theory schwinger", "no form for gauge theories"),
        ("fock --theory schwinger --quark-mass 0 --dmax 12 --sector even", "not a stable particle"),
    ],
)
def test_bad_input_gets_one_clear_line(capsys, words, cause):
    status, out, err = lct(capsys, words)
    assert status == 2 and not out and cause in err and err.count("\n") == 1


def test_a_truncation_too_large_for_memory_is_refused_at_once(capsys):
    status, out, err = lct(capsys, "spectrum --theory qcd --quark-mass 1 --dmax 80")
    assert status == 1 and not out and "the largest dmax that fits" in err


def test_the_manual_runs_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parent.parent / "docs" / "gauge.md").read_text("utf-8")
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[-1], found := {})
    assert [round(100 * x.value, 1) for x in found["chance"][::2]] == [1.5, 0.2]
    assert all(x.value < y.value / 3 for x, y in zip(found["share"], found["chance"], strict=True))


def test_the_notebook_of_the_spectrum_draws_each_number_of_colours(tmp_path):
    parameters = {"quark_mass": "0.8", "colours": "3,inf", "dmax": 16, "out": "."}
    with NotebookRunner() as runner:
        runner.run("gauge_spectrum", parameters, folder=tmp_path, save_as="done.ipynb")
    rows = list(csv.DictReader((tmp_path / "gauge-spectrum.csv").read_text().splitlines()))
    assert float(rows[0]["mass"]) == pytest.approx(2.0509923, abs=1e-4) and rows[-1]["colours"] == "inf"


def test_the_benchmark_has_a_gauge_part():
    massless, *others = _measure("gauge", 9)
    assert massless["m2"] == pytest.approx(3.606854035) and len(others) == 2


def test_the_main_job_writes_tables_plots_and_a_notebook(capsys, tmp_path):
    status, out, _ = lct(
        capsys, f"run --theory qcd --quark-mass 0.8 --dmax 16 --out {tmp_path} --format json"
    )
    (row,), folder = json.loads(out), tmp_path / "quark-mass-0.8"
    assert status == 0 and {"main.ipynb", "masses.csv", "partons.png"} < {x.name for x in folder.iterdir()}
    saved = load(folder / "results.json")
    assert saved["mass"].value == row["mass"] and "baryon" in {each.sector for each in saved["masses"]}
