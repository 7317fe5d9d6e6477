"""Correlated errors: what must cancel does, and the true misses of the solved theories are typical."""

import copy
import pickle
import re
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import gvar
import numpy as np
import pytest

from lct_nb import (
    QCD,
    BulloughDodd,
    ComputationError,
    InputError,
    LargeN,
    Model,
    Phi4,
    Result,
    SineGordon,
    SinhGordon,
    Theory,
    covariance,
    load,
    save,
    smooth_poles,
    to_gvar,
)
from lct_nb.densities._peaks import Fano
from lct_nb.exact.perturbative import two_particle_density
from lct_nb.model._measuring import in_pieces
from lct_nb.model._resonances import listed
from lct_nb.numerics._budgets import Budgeted, Data, combined
from lct_nb.numerics._posterior import Group, Posterior, series
from lct_nb.particles._resonances import Narrow, Peak, Peaks

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
S = np.array([4.5, 5, 5.1, 7, 8.5])


@cache
def model(kind=Phi4, coupling=6, **options):
    return kind(coupling, **{"dmax": 16} | options)


def flat(result, numbers):
    numbers = np.broadcast_to(numbers, np.shape(result.value))
    return np.ravel(
        np.stack([numbers.real, numbers.imag], -1) if np.iscomplexobj(result.value) else numbers.real
    )


def errors(*results):
    return np.concatenate([flat(x, (0 if x.error is None else x.error) * (1 + 1j)) for x in results])


def correlation(*results):
    size = np.where((size := errors(*results)) > 0, size, 1)
    return covariance(*results) / np.outer(size, size)


def everything(of):
    curves = [of.correlator([-3, 2 + 1j, 6]), of.form_factor([-9, 0]), of.c_function([3.9, 30])]
    curves += [of.euclidean([0.5, 2]), of.fock(), of.partons(moments=[0, 2]), of.partons([0.2, 0.5])]
    if of.method != "raw":
        curves += [of.form_factor([-9, 0, 2, 6, 3 + 2j])]
        curves += [of.spectral_density([[3, 5], [8, 30]]), of.spectral_density([5, 20], "phi^2")]
    if of.method == "best":
        curves += [of.phase_shift(S), of.form_factor([-2, 6], "phi^2"), *(x.ratio for x in of.masses)]
    return [of.mass, of.residue(), *of.masses, *of.bound_states, *curves]


@pytest.mark.parametrize(
    "of",
    [
        (Phi4, 6, {}),
        (Phi4, 0, {"dmax": 14}),
        (SineGordon, 3, {}),
        (Phi4, 6, {"method": "paper"}),
        (Phi4, 6, {"method": "raw", "dmax": 10}),
    ],
    ids=str,
)
def test_the_matrix_has_the_stated_errors_and_a_result_less_itself_has_none(of):
    results = everything(model(*of[:2], **of[2]))
    matrix, size = covariance(*results), errors(*results)
    assert np.array_equal(matrix, matrix.T) and np.allclose(np.diag(matrix), size**2, rtol=1e-12, atol=0)
    assert np.linalg.eigvalsh(correlation(*results)).min() > -1e-12
    twice = correlation(*results, *pickle.loads(pickle.dumps(results)))
    difference = np.hstack([np.eye(len(size)), -np.eye(len(size))])
    assert abs(difference @ twice @ difference.T).max() < 1e-12


@pytest.mark.parametrize(
    ("kind", "coupling"),
    [(SinhGordon, 10), (SineGordon, 3), (BulloughDodd, 1), (LargeN, 10)],
)
def test_the_true_misses_are_small_when_whitened(kind, coupling):
    """With a floor of 1% of each error. A matrix with the wrong signs, or with none, fails."""
    of = model(kind, coupling)
    exact, below = of.theory.exact(coupling), -np.geomspace(0.5, 50, 10)
    s = np.linspace(4.1, 0.9 * min(of.truncation().scattering_states().edge, 16), 20)
    pairs = [(of.mass, exact.mass), (of.phase_shift(s), exact.phase_shift(s))]
    for pole, (at, g2) in zip(of.bound_states, exact.poles, strict=True):
        pairs += [(pole, at), (pole.g2, g2)]
    if exact.form_factor:
        pairs += [(of.form_factor(x), exact.form_factor(x)) for x in (below, s)]
        pairs += [(of.spectral_density(s), two_particle_density(s, exact.form_factor(s)))]
    results = [result for result, _ in pairs]
    misses = np.concatenate([flat(x, x.value - truth) for x, truth in pairs]) / errors(*results)

    def length(matrix):
        return (misses @ np.linalg.solve(matrix + 1e-4 * np.eye(len(matrix)), misses)) ** 0.5

    matrix = correlation(*results)
    signs = np.random.default_rng(0).choice([-1, 1], len(matrix))
    assert length(matrix) < 3 < min(length(np.ones_like(matrix)), length(matrix * np.outer(signs, signs)))


def test_a_linear_fit_propagates_like_a_simulation():
    """The truth is drawn from the prior, and the data get their errors. Each source counts twice its size."""
    rng, x = np.random.default_rng(1), np.linspace(-1, 1, 6)
    design, asked = (np.vander(points, 8) for points in (x, np.array([-0.9, 0.1, 0.2, 1.3])))
    data = Data(np.zeros(6), {"form": np.zeros((1, 6))}, np.full(6, 0.03))
    sets, groups = [(data, 0.05 + 0 * x)], {"c": Group(8, 0.2, freedom=0)}
    fit = Posterior(lambda p: [series({"c": design}, p)], sets, groups, name="toy")
    found = fit.estimate(series({"c": asked}, fit.parameters))
    changes = np.hstack([d * found.budget[part][:, None] for (part, _), d in found.directions().items()])

    truth, error = 0.2 * rng.normal(size=(8, 40_000)), np.hypot(0.03, 0.05)
    measured = design @ truth + error * rng.normal(size=(6, 40_000))
    best = np.linalg.solve(design.T @ design + (error / 0.2) ** 2 * np.eye(8), design.T @ measured)
    simulated = np.cov(asked @ (best - truth))
    unit = np.outer(*2 * [np.diag(simulated) ** 0.5])
    assert np.allclose(changes @ changes.T / 4 / unit, simulated / unit, atol=0.03)


@pytest.mark.parametrize("seed", range(5))
def test_no_combination_gets_less_error_than_its_shifts_give(seed):
    rng = np.random.default_rng(seed)
    shifts = {"form": rng.normal(size=(3, 7)), "window": rng.normal(size=(1, 7))}
    found, factor = (
        Data(np.ones(7), shifts, np.zeros(7)).budgeted(),
        rng.normal(size=7) + 1j * rng.normal(size=7),
    )
    found = combined(factor, (found.merged("all"), factor))
    result = Result("toy", np.arange(7.0), *found, settings=None)
    moves = np.array([flat(result, row * factor) for row in (*shifts["form"] / 3**0.5, *shifts["window"])])
    assert np.linalg.eigvalsh(covariance(result) - moves.T @ moves).min() > -1e-3


def test_what_is_fixed_has_no_error():
    F = model().form_factor([-1, 0])
    assert abs(covariance(F)[2:, 2:]).max() < 1e-18 < covariance(F)[0, 0]
    (P,) = to_gvar(model().fock())
    assert P.sum().sdev < 0.1 * np.linalg.norm(gvar.sdev(P))
    assert not covariance(Phi4(6, 10, method="raw").mass).any() and covariance().shape == (0, 0)


def test_observables_share_what_they_are_made_of():
    of = model(SineGordon, 3)
    assert correlation(of.spectral_density([5, 5.05]))[0, 1] > 0.99
    F, delta = to_gvar(model().form_factor(S), model().phase_shift(S))
    light, heavy, ratio = to_gvar(*of.masses[:2], of.masses[1].ratio)
    watson = gvar.arctan(F[:, 1] / F[:, 0])
    assert (np.diag(gvar.evalcorr([*watson, *delta]), len(S)) > 0.6).all()
    assert (light - to_gvar(of.mass)[0]).sdev == 0 and gvar.corr(heavy / light, ratio) > 0.85


@pytest.mark.parametrize("coupling", [6, 12, 15])
def test_the_mass_is_correlated_with_the_rest_on_each_route(coupling):
    of = model(Phi4, coupling)
    assert abs(correlation(of.mass, of.residue())[0, 1]) > 0.1


def test_the_spreads_of_the_paper_have_signs():
    of = model(method="paper")
    rho, C = of.spectral_density(s := np.linspace(4.5, 30, 12)), of.c_function(s)
    curves = of._method.density._correlators(s).real
    assert (np.sign(correlation(rho)) == np.sign(np.cov(curves.T))).all() and (correlation(rho) < 0).any()
    assert abs(correlation(rho, C)[:12, 12:]).max() > 0.5


class Quartic(Theory):
    def term(self, n, coupling):
        return 2 * coupling * (n == 4)


def test_models_are_told_apart_by_their_numbers():
    mass = model().mass
    for equal in (Phi4(6.0, 16), Model(Quartic(), 3, 16), copy.deepcopy(model())):
        assert correlation(mass, equal.mass)[0, 1] == pytest.approx(1, abs=1e-9)
    others = [
        Phi4(6.001, 16),
        Phi4(6, 14),
        Phi4(6, 16, nmax=7),
        model(method="paper"),
        Phi4(strength=6, dmax=16),
    ]
    assert np.allclose(correlation(mass, *(x.mass for x in others)), np.eye(6), rtol=0, atol=1e-12)
    assert not covariance(model().form_factor(-1), LargeN(6, 16).form_factor(-1))[:2, 2:].any()
    mu2 = 4 + np.arange(1, 40) ** 2 / 9
    one, same, other = (smooth_poles(mu2, mu2**-k).spectral_density(8) for k in (1.0, 1.0, 1.1))
    assert np.allclose(correlation(one, same, other)[0], [1, 1, 0])


@pytest.mark.parametrize("method", ["best", "paper"])
def test_points_and_slices_keep_their_correlations(method):
    of = model(method=method)
    F = of.form_factor(s := np.array([[-4, -1, 5], [6, 7, 9.0]]))
    whole, places = correlation(F), np.arange(12).reshape(2, 3, 2)
    for index in (1, (0, 2), np.s_[:, ::-1], np.s_[:, 0], s > 5):
        chosen, size = places[index].ravel(), errors(F)[places[index].ravel()]
        for part in (F[index], pickle.loads(pickle.dumps(F[index])), of.form_factor(s[index])):
            assert np.allclose(
                covariance(part) / np.outer(size, size), whole[np.ix_(chosen, chosen)], atol=1e-4
            )
    assert np.allclose(covariance(*F[1]), covariance(F[1]), rtol=1e-12, atol=0)
    assert covariance(F[0][:0]).shape == (0, 0)


def test_a_long_curve_stays_small_and_keeps_its_correlations():
    s = np.random.default_rng(0).permutation(np.linspace(-50, 400, 20_000))
    F, near = model().form_factor(s), np.argsort(abs(s - 2))[:400:20]
    assert len(pickle.dumps(F)) < 6e6 and len(pickle.dumps(F[7])) < 2e4
    for chosen in (near, np.s_[:30]):
        assert np.allclose(correlation(F[chosen]), correlation(model().form_factor(s[chosen])), atol=0.01)


def test_many_points_on_no_curve_claim_no_directions():
    def turning(s):
        return Data(
            s.real, {"form": np.array([np.cos(9 * s.imag), np.sin(9 * s.imag)])}, 0 * s.real
        ).budgeted()

    points = np.random.default_rng(0).random((5000, 2)) @ [1, 1j]
    assert in_pieces(turning, 1j * points.imag).directions() and not in_pieces(turning, points).directions()


def test_a_plain_budget_is_smooth_in_s_and_shared_with_nothing():
    rho = model().spectral_density([5, 5.01, 50])
    plain = replace(rho, budget=dict(rho.budget))
    matrix = correlation(plain, rho, replace(plain, name="other"), replace(plain, subject="other"))
    assert matrix[0, 1] > 0.999 and matrix[0, 2] == pytest.approx(0.5) and abs(matrix[:3, 3:]).max() < 1e-3
    one, other = (Result("x", None, *Budgeted(x, {"fit": 0.1}), rho.settings) for x in (1.0, 2.0))
    assert np.allclose(covariance(one, other, one), 0.01 * np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]]))


def test_gvar_numbers_have_the_same_covariance():
    results = [*everything(model(SineGordon, 3)), Phi4(6, 10, method="raw").mass, model().mass]
    numbers = to_gvar(*results)
    assert isinstance(numbers[0], gvar.GVar) and to_gvar(model().form_factor(S))[0].shape == (5, 2)
    joined, size = np.concatenate([np.ravel(x) for x in numbers]), errors(*results)
    assert np.array_equal(gvar.mean(joined), np.concatenate([flat(x, x.value) for x in results]))
    assert (abs(gvar.evalcov(joined) - covariance(*results)) <= 1e-12 * np.outer(size, size)).all()


def test_gvar_numbers_of_separate_calls_are_correlated_in_each_space():
    for _ in range(2):
        (a,), (b,) = to_gvar(model().spectral_density(S)), to_gvar(Phi4(6, 16).spectral_density(S))
        assert not gvar.sdev(a - b).any() and (a[0] + gvar.gvar(0, 1)).sdev == pytest.approx(1, abs=1e-4)
        gvar.switch_gvar()
    gvar.restore_gvar()
    gvar.restore_gvar()


def test_without_gvar_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gvar", None)
    with pytest.raises(ImportError, match="pip install gvar"):
        to_gvar(model().mass)


@pytest.mark.parametrize("function", [covariance, to_gvar])
def test_bad_arguments(function):
    with pytest.raises(InputError, match="arithmetic"):
        function(2 * model().mass)
    with pytest.raises(InputError, match=r"\(\*results\)"):
        function([model().mass])
    huge = np.broadcast_to(1.0, 10**9)
    with pytest.raises(ComputationError, match="fewer points"):
        function(Result("x", huge, huge, {"fit": huge}, None))


def whitened(pairs, floor):
    results = [result for result, _ in pairs]
    misses = np.concatenate([flat(x, x.value - truth) for x, truth in pairs]) / errors(*results)
    return (misses @ np.linalg.solve(correlation(*results) + floor**2 * np.eye(len(misses)), misses)) ** 0.5


def test_the_masses_of_several_particles_do_not_fix_each_other():
    of, angle = model(SineGordon, 3.5), np.pi / 2 * 3.5 / (8 * np.pi - 3.5)
    exact = of.theory.exact(3.5).mass * np.sin(angle * np.arange(1, 4)) / np.sin(angle)
    assert whitened(list(zip(of.masses, exact, strict=True)), floor=0.01) < 2


def test_a_cap_moves_results_the_way_that_they_go_without_it():
    capped, exact = model(SinhGordon, 12, nmax=4), SinhGordon(12).theory.exact(12)
    results = capped.mass, capped.form_factor([-20, -2])
    signs = np.sign([exact.mass - capped.mass, *(exact.form_factor(results[1].s) - results[1].value).real])
    assert (correlation(*results)[0, 1::2] * signs[0] * signs[1:] > 0.3).all()


def test_the_error_of_a_resonance_is_shared_with_the_curves():
    """A heavier resonance lowers the phase on both sides. A wider one raises it below, lowers it above."""
    last = Narrow(7.0, 0.1, 0.01, 0.02)
    peak = Peak(*(Budgeted(x, {"form": 0.01 * (x < 1) * x + 1e-3}) for x in last), last)
    s, settings = np.array([6.9, 7.1]), model().settings
    delta = Result("δ", s, *Fano([peak]).phase_shift(s, Budgeted(0 * s, {})), settings)
    ((place, width, _),) = listed(Peaks([peak], []), settings)
    matrix = correlation(Result("s", None, *place, settings), Result("MΓ", None, *width, settings), delta)
    assert (np.sign(matrix[:2, 2:]) == [[-1, -1], [1, -1]]).all() and abs(matrix[:2, 2:]).min() > 0.2


@pytest.mark.parametrize("colours", [3, np.inf])
def test_gauge_theories(colours, tmp_path):
    of = QCD(1, 12, colours)
    named = {
        "masses": of.masses,
        "f": of.partons([0.3, 0.5]),
        "n": of.partons(moments=[2, 3]),
        "P": of.fock(),
    }
    named |= {
        "Δ": of.correlator([-1, -1.1]),
        "C": of.c_function([1.5, 9], "theta"),
        "G": of.euclidean([1, 2]),
    }
    save(tmp_path / "qcd.json", named)
    loaded = load(tmp_path / "qcd.json")
    assert loaded == named and (loaded["f"].settings.colours, loaded["f"].settings.quark_mass) == (colours, 1)
    results, again = ([*each["masses"], *list(each.values())[1:]] for each in (named, loaded))
    assert np.array_equal(covariance(*results), covariance(*again))
    assert np.allclose(np.diag(covariance(*results)), errors(*results) ** 2, rtol=1e-12, atol=0)
    assert correlation(named["Δ"])[1, 3] > 0.99 and abs(correlation(of.mass, named["n"])[0, 1]) > 0.05
    assert correlation(of.mass, loaded["masses"][0])[0, 1] == pytest.approx(1, abs=1e-6)
    assert (named["f"].subject, of.fock("even").subject) == ("quark in odd 1", "even 1")
    assert not covariance(of.mass, QCD(1.1, 12, colours).mass)[0, 1]


def test_the_manual_and_its_recipe_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    docs, names = Path(__file__).parents[1] / "docs", {}
    recipe = (docs / "recipes.md").read_text("utf-8").split("## Fit an effective-range")[1].split("\n## ")[0]
    for block in re.findall(r"```python\n(.*?)```", (docs / "sharing.md").read_text("utf-8") + recipe, re.S):
        exec(block, names)
    assert names["again"]["rho"] == names["rho"]
    fits, c = names["fits"], -np.sin(np.pi * 4 / (8 * np.pi + 4)) / 2
    best, error = fits["covariance", 100]
    assert (abs(best - c * np.array([1, -1, 3 / 8, -5 / 16])) < [1, 1, 1, 3] * error).all()
    assert error[0] > 0.9 * fits["covariance", 10][1][0] > 2 * fits["error bars", 100][1][0]
    for name, count, *cells in re.findall(
        r"\| (covariance|error bars)\D+(\d+) \| (\S+) \| (\S+) \| (\S+)", recipe
    ):
        printed = gvar.gvar([cell.replace("−", "-") for cell in cells])
        best, error = (x[:3] for x in fits[name, int(count)])
        assert (abs(gvar.mean(printed) - best) < 0.3 * error).all()
        assert np.allclose(gvar.sdev(printed), error, rtol=0.3, atol=0)
