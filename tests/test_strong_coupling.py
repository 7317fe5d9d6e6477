"""Strengths, the end point and the default method near it, against the equal-time sums and unitarity."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from lct_nb import Phi4
from lct_nb.app.cli import main
from lct_nb.base import AccuracyWarning, ComputationError, InputError
from lct_nb.exact import equal_time
from lct_nb.exact.perturbative import two_particle_density
from lct_nb.extrapolation._strong_coupling import fit_strength, gap_limit
from lct_nb.extrapolation._truncation_error import extrapolation_window, fit_extrapolation
from lct_nb.runtime.cache import Cache

ELASTIC, CUT = np.linspace(4.5, 15, 20), np.geomspace(4.2, 100, 20)
SIZES = np.array(extrapolation_window(40))


def rows(capsys, command):
    assert main([*command.split(), "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("seed", range(5))
def test_a_made_up_flow_returns_its_own_fixed_point(seed):
    """The flow is integrated numerically here, and the fit uses its closed form."""
    rate, distance, ripple = np.random.default_rng(seed).uniform((0.1, 0.02, -1), (0.8, 0.3, 1))
    t = np.log(SIZES)
    flow = solve_ivp(
        lambda _, d: -rate * d - 0.3 * d**2, t[[0, -1]], [distance], t_eval=t, rtol=1e-12, atol=0
    )
    mass, _ = gap_limit(fit_extrapolation(SIZES, 0.49 * np.exp(flow.y[0] + 0.1 * ripple / SIZES**2)), 0)
    assert mass.value == pytest.approx(0.7, abs=1e-6)


def test_a_made_up_coupling_that_is_linear_in_beta_returns_its_limit():
    """β need not tend to zero, and here it does not."""
    beta = -0.1 - 0.8 * SIZES**-0.5
    logs, speed = np.log(0.3) - 0.6 * beta, -0.6 * 0.4 * SIZES**-0.5
    flow = fit_strength(SIZES, 50, np.exp(logs), (1 - beta / speed) / 50)
    assert flow.mass(0).value ** 2 == pytest.approx(0.3, rel=1e-4)


@pytest.mark.parametrize(("coupling", "most"), [(11, 2e-3), (13.7, 7e-3), (15.5, 3e-2)])
def test_the_gap_is_that_of_equal_time(coupling, most):
    ours, (theirs, error) = Phi4(coupling, 26).mass, equal_time.mass(coupling)
    assert abs(ours.value - theirs) < ours.error + error and ours.error < most


@pytest.mark.parametrize(("strength", "most"), [(1e-3, 1e-9), (4, 1e-4), (20, 0.005), (50, 0.07)])
def test_the_coupling_at_a_strength_is_that_of_equal_time(strength, most):
    model, (theirs, error) = Phi4(strength=strength, dmax=26), equal_time.coupling(strength)
    share = 2 * model.mass.error / model.mass.value
    assert abs(model.coupling - theirs) < share * theirs + error and share < most
    assert model.coupling == pytest.approx(strength * model.mass.value**2, rel=1e-12)


@pytest.mark.parametrize("given", [{"coupling": 15.5}, {"strength": 50}])
def test_the_two_sectors_obey_unitarity(given):
    model = Phi4(**given, dmax=26)
    from_odd = two_particle_density(ELASTIC, model.form_factor(ELASTIC).value)
    assert from_odd == pytest.approx(model.spectral_density(ELASTIC).value, rel=0.05)


def test_a_coupling_and_its_strength_name_one_theory_but_the_coupling_is_less_sure():
    named = Phi4(15.5, 26)
    dialled = Phi4(strength=round(15.5 / named.mass.value**2, 2), dmax=26)
    assert abs(dialled.mass.value - named.mass.value) < min(named.mass.error, 0.005)
    ours, theirs = (model.form_factor(-10) for model in (named, dialled))
    assert abs(ours.value - theirs.value) < theirs.error / 4 < ours.error / 4


def test_a_larger_truncation_lands_within_the_errors_at_a_strength():
    small, large = (Phi4(strength=20, dmax=dmax) for dmax in (20, 26))
    for name, s, most in (
        ("form_factor", -CUT, 0.05),
        ("form_factor", ELASTIC, 0.1),
        ("spectral_density", CUT, 0.5),
    ):
        before, after = (getattr(model, name)(s) for model in (small, large))
        assert np.mean(abs(before.value - after.value) <= before.error) >= 0.9
        assert np.max(before.error / abs(before.value)) < most


@pytest.mark.filterwarnings("ignore:the error of")
@pytest.mark.parametrize(("coupling", "words"), [(16.5, "too near"), (17, "past"), (20, "past")])
def test_a_coupling_at_the_end_point_is_sent_to_the_strength(coupling, words):
    with pytest.warns(AccuracyWarning, match=f"{words} the end point.*--strength"):
        assert 0 < Phi4(coupling, 26).mass.value < 0.7


def test_a_truncation_says_when_it_cannot_support_a_strength():
    with pytest.warns(AccuracyWarning, match="at the edge"):
        _ = Phi4(strength=90, dmax=20).mass
    for method in ("best", "paper"):
        with pytest.raises(ComputationError, match="more than dmax = 20 can support"):
            _ = Phi4(strength=300, dmax=20, method=method).mass


@pytest.mark.parametrize("method", ["best", "paper", "raw"])
@pytest.mark.parametrize("strength", [0, 30])
def test_every_method_gives_the_strength_that_was_asked_for(method, strength):
    model = Phi4(strength=strength, dmax=16, method=method)
    assert model.coupling == pytest.approx(strength * model.mass.value**2, rel=1e-8)
    assert model.truncation(10).coupling == pytest.approx(strength * model.truncation(10).m2, rel=1e-8)
    assert pickle.loads(pickle.dumps(model)).mass.value == model.mass.value


def test_nothing_is_computed_until_it_is_asked_for(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    model = Phi4(strength=30, dmax=14)
    assert repr(model) == "Phi4(strength 30, dmax 14, method best)" and not list(Cache().entries())


def test_weak_couplings_and_all_gaps_need_no_dialling(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    _ = Phi4(13.5, 16).form_factor(-1), Phi4(13.5, 16).spectral_density(8), Phi4(15, 16).mass
    assert {entry.key["kind"] for entry in Cache().entries()} == {
        "levels",
        "particle",
        "waves",
        "elastic-levels",
    }


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Phi4(), "a coupling or a strength"),
        (lambda: Phi4(3, strength=3), "not both"),
        (lambda: Phi4(strength=-1), "strength must not be negative"),
    ],
)
def test_bad_strengths_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    "command",
    [
        "spectrum --levels 2",
        "gap",
        "correlator --s -1",
        "form-factor --s -1",
        "spectral-density --s 8",
        "spectral-density --s 8 --operator phi^2",
    ],
)
def test_rows_start_with_the_strength(capsys, command):
    found = rows(capsys, f"{command} --strength 20,4 --dmax 16")
    plain = rows(capsys, f"{command} --coupling 4 --dmax 16")
    assert list(found[0]) == ["strength", *plain[0]]
    assert (found[0]["strength"], found[-1]["strength"]) == (20, 4)
    assert 13 < found[0]["coupling"] < 15 and 3.8 < found[-1]["coupling"] < 4
    assert main([*command.split(), "--strength", "4", "--coupling", "4"]) == 2


def test_the_main_job_takes_a_strength(capsys, tmp_path):
    (row,) = rows(capsys, f"run --strength 30 --dmax 8 --raw --out {tmp_path}")
    assert row["coupling"] == pytest.approx(30 * row["mass"] ** 2)
    tables = list((tmp_path / "strength-30").glob("*.csv"))
    assert len(tables) == 10
    assert all(
        p.read_text().startswith("strength,coupling,")
        for p in tables
        if p.stem not in ("bound-states", "resonances")
    )


def test_no_lightcone_result_can_use_the_equal_time_sums():
    code = "import sys, lct_nb.app.cli, lct_nb.model.critical; exit('lct_nb.exact.equal_time' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
