"""Stable particles, false vacua and resonances, against sine-Gordon's exact spectrum and form factors."""

import csv
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest

from lct_nb import (
    AccuracyWarning,
    BulloughDodd,
    InputError,
    LargeN,
    Model,
    Phi4,
    SineGordon,
    SinhGordon,
    Theory,
)
from lct_nb.app import cli
from lct_nb.exact.perturbative import two_particle_density
from lct_nb.particles._census import Tower, census, join_parities
from lct_nb.particles._resonances import Box, unmix

with (Path(__file__).parent / "data" / "reference" / "resonances.csv").open() as file:
    DECAYS = {(float(x["coupling"]), int(x["breather"])): x for x in csv.DictReader(list(file)[1:])}
QUIET = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


class Spoilt(Theory):
    """Sine-Gordon, plus odd (sin βφ - 2 sin βφ/2)/β² and even (cos βφ - 4 cos βφ/2)/β²."""

    def __init__(self, odd=0.0, even=0.0):
        self.odd, self.even = odd, even

    def term(self, n, coupling):
        if n % 2:
            return self.odd * (-1) ** (n // 2) * coupling ** (n / 2 - 1) * (1 - 2 / 2**n)
        return (-coupling) ** (n // 2 - 1) * (1 - self.even * (1 - 4 / 2**n))


def breather(n, coupling):
    h = np.pi * coupling / (8 * np.pi - coupling)
    return np.sin(n * h / 2) / np.sin(h / 2)


def kinks(coupling):
    return np.sin(np.pi * coupling / (8 * np.pi - coupling) / 2) ** -2


def said(ask):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return ask(), [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("coupling", "count", "unexplained"),
    [(2, 3, 0), (3.5, 3, 0), (5, 3, 1), (6.4, 2, 2), (7, 2, 2), (8, 2, 2), (10, 1, 2)],
)
def test_the_breathers_and_nothing_else(coupling, count, unexplained):
    model = SineGordon(coupling, dmax=20)
    found, messages = said(lambda: model.masses)
    assert [(x.sector, x.level) for x in found] == [("odd", 1), ("even", 1), ("odd", 2)][:count]
    assert found[0].value == model.mass.value and found[0].ratio.value == 1
    for n, each in enumerate(found, 1):
        exact = breather(n, coupling)
        assert abs(each.ratio.value - exact) <= min(each.ratio.error, 2e-3 * exact)
        assert each.value == pytest.approx(each.ratio.value * model.mass.value)
        assert each.error >= max(model.mass.error, model.mass.value * each.ratio.error)
    edges = [
        float(text.split("(s = ")[1].split(")")[0]) for text in messages if "no particles explain" in text
    ]
    assert edges == pytest.approx([kinks(coupling)] * unexplained, rel=0.015) and len(messages) == unexplained


@pytest.mark.parametrize(("coupling", "level"), [(0.5, "level 1 of the even"), (6, "level 2 of the odd")])
def test_a_level_near_its_threshold_is_named(coupling, level):
    _, messages = said(lambda: SineGordon(coupling, dmax=20).masses)
    assert any(text.startswith(level) and "too near a threshold" in text for text in messages)


@pytest.mark.parametrize(
    "model",
    [
        Phi4(0, 16),
        Phi4(0.1, 16),
        Phi4(10, 18),
        Phi4(strength=30, dmax=18),
        Phi4(6, 16, method="raw"),
        Phi4(6, 16, method="paper"),
        SinhGordon(6, 16),
        BulloughDodd(3, 14),
        LargeN(6, 16),
    ],
    ids=repr,
)
def test_a_repulsive_theory_has_one_particle_and_no_resonance(model):
    found, messages = said(lambda: (model.masses, model.resonances))
    assert [len(each) for each in found] == [1, 0]
    assert ["has no recipe" in message for message in messages] == [True] * (model.method == "paper")


def test_a_state_of_three_bodies_is_stable_and_one_of_four_is_not():
    model = Phi4(-3.5, dmax=20, terms={6: 10})
    *_, three = model.masses
    assert (three.sector, three.level) == ("odd", 2) and three.ratio.value**2 == pytest.approx(7.43, abs=0.02)
    (four,) = model.resonances
    assert four.value > three.ratio.value**2 and four.m_gamma.value > four.m_gamma.error
    assert pickle.loads(pickle.dumps(model)).masses == model.masses


@pytest.mark.parametrize("seed", range(20))
def test_the_census_of_made_up_levels(seed):
    """Particles with a small drift, below standing waves of two of them and of an unknown pair."""
    rng, sizes = np.random.default_rng(seed), np.arange(20.0, 29, 2)
    second, hidden = rng.uniform(1.2, 1.8), rng.uniform(3.5, 6)

    def waves(edge):
        return edge / (1 - (np.pi * np.arange(1, 4) / sizes[:, None]) ** 2)

    def tower(particle, *edges):
        m2 = np.sort(np.column_stack([particle * (1 + 0.3 / sizes**2), *map(waves, edges)]))
        return Tower(sizes, m2, np.sort(np.append(particle, np.repeat(edges, 3))), np.full(m2.shape[1], 1e-4))

    found = census({"odd": tower(1, (1 + second) ** 2, hidden), "even": tower(second**2, 4)}, join_parities)
    assert found.particles == [("odd", 0), ("even", 0)]
    assert found.edges == pytest.approx({"even": 4, "odd": min(hidden, (1 + second) ** 2)})
    assert len(found.doubts) == (hidden < 0.99 * (1 + second) ** 2) or hidden > 0.99 * (1 + second) ** 2


@pytest.mark.parametrize(("coupling", "sixth", "dmax"), [(-4, 10, 12), (-4, 10, 16), (-3, 5.625, 22)])
def test_every_result_warns_of_a_false_vacuum(coupling, sixth, dmax):
    model = Phi4(coupling, dmax, terms={6: sixth})
    with pytest.warns(AccuracyWarning) as caught:
        results = model.mass, model.form_factor(-1), model.residue(), model.fock(), *model.masses
    assert len(results) == 5 and sum("false vacuum" in str(each.message) for each in caught) == 1
    assert all(any("false vacuum" in text for text in result.warnings) for result in results)


@QUIET
@pytest.mark.parametrize(
    ("coupling", "terms"),
    [
        (-3.8, {6: 10}),
        (-2, {6: 60}),
        (12, {6: 60}),
        (15, {3: 1}),
        (5, {3: 1.5}),
        (1, {8: 100}),
        (1e-6, {6: 1e-9}),
    ],
)
def test_a_sound_vacuum_passes_in_silence(coupling, terms):
    assert not any("vacuum" in text for text in Phi4(coupling, 18, terms=terms).mass.warnings)


@QUIET  # The term makes the other wells a little deeper.
@pytest.mark.parametrize("coupling", [4, 4.5])
def test_the_decay_of_the_third_breather(coupling):
    (found,), exact = Model(Spoilt(odd=0.02), coupling, dmax=20).resonances, DECAYS[coupling, 3]
    assert abs(found.value - float(exact["s"])) < found.error + 0.006 < 0.03  # η² moves it by 0.005.
    assert abs(found.m_gamma.value - 0.02**2 * float(exact["m_gamma"])) < found.m_gamma.error
    assert found.m_gamma.error < 0.15 * found.m_gamma.value


@QUIET  # For a negative η the other wells are deeper.
def test_the_decay_of_the_fourth_breather():
    both = [Model(Spoilt(even=eta), 4, dmax=22).resonances[0] for eta in (0.01, -0.01)]
    assert np.mean([x.value for x in both]) == pytest.approx(float(DECAYS[4, 4]["s"]), rel=2e-3)
    widths = [x.m_gamma.value / 0.01**2 for x in both]
    assert np.mean(widths) == pytest.approx(float(DECAYS[4, 4]["m_gamma"]), rel=0.15)


@pytest.mark.parametrize("coupling", [2, 4])
def test_an_integrable_breather_has_no_width(coupling):
    (found,) = SineGordon(coupling, dmax=22).resonances
    assert abs(found.value - breather(4, coupling) ** 2) < found.error < 5e-3 * found.value
    assert found.m_gamma.value < found.m_gamma.error < 1e-5


@QUIET
@pytest.mark.parametrize("coupling", [5, 6, 6.4, 7, 10])
def test_a_pair_of_kinks_is_no_resonance(coupling):
    assert SineGordon(coupling, 18).resonances == ()


@pytest.mark.parametrize("seed", range(10))
def test_a_state_on_a_chain_has_the_width_of_the_golden_rule(seed):
    """A free pair is a chain. One more state couples to its first site, on or near a level of the chain."""
    rng, count = np.random.default_rng(seed), 16
    z, weights = (x[count:] for x in np.polynomial.legendre.leggauss(2 * count))
    waves = np.polynomial.legendre.legvander(z, 2 * count - 2)[:, ::2] * np.sqrt(weights[:, None])
    waves *= np.sqrt(4 * np.arange(count) + 1)
    chain, coupling = waves.T * (4 / (1 - z * z)) @ waves, 10 ** rng.uniform(-3, -1.5)
    centre = 4 / (1 - z[rng.integers(5, 9)] ** 2) + rng.choice([0.1, 1, 30]) * coupling * rng.normal() / 3
    matrix = np.pad(chain, (0, 1))
    matrix[-1, -1], matrix[0, -1], matrix[-1, 0] = centre, coupling, coupling
    s, vectors = np.linalg.eigh(matrix)
    box = Box(s[:13], vectors.T[:13, :-1], vectors[-1, :13])
    (level,) = box.foreign()
    found, density = unmix(box, level), 2 / (centre**2 * np.sqrt(1 - 4 / centre))  # dz/ds
    assert found.m_gamma == pytest.approx(np.pi * coupling**2 * density, rel=0.02)
    assert found.s == pytest.approx(centre, abs=coupling**2) and found.area == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("coupling", "points"), [(4, [9.5, 10.03, 10.5, 11.3]), (2, [14, 15])])
def test_a_sharp_state_is_left_out_of_the_curves(coupling, points):
    model, s = SineGordon(coupling, dmax=22), np.array(points)
    exact, (state,), h = (
        model.theory.exact(coupling),
        model.resonances,
        np.pi * coupling / (8 * np.pi - coupling),
    )
    pairs = two_particle_density(s, exact.form_factor(s))
    for operator, ratio in (("theta", 1), ("phi^2", 8 * h * h / (coupling * np.sin(h)))):
        rho = model.spectral_density(s, operator)
        assert (abs(rho.value - ratio**2 * pairs) < rho.error).all() and (rho.error < 0.04 * rho.value).all()
    delta = model.phase_shift(s)
    assert (abs(delta.value - exact.phase_shift(s)) < delta.error).all() and delta.error.max() < 3e-3
    below, above, whole = model.c_function([state.value - 1e-9, state.value + 1e-9, 1e15]).value
    assert above - below == pytest.approx(12 * np.pi * state.weight.value / state.value**2, rel=1e-6)
    assert whole == pytest.approx(1, abs=1e-4)
    pytest.raises(InputError, model.correlator, state.value)
    assert model.truncation().scattering_states().edge == pytest.approx(
        min(kinks(coupling), (1 + breather(3, coupling)) ** 2), rel=0.02
    )


@QUIET
@pytest.mark.parametrize(("theory", "coupling"), [(Spoilt(odd=0.02), 4), (Spoilt(even=0.2), 5)])
def test_the_curves_through_a_resonance(theory, coupling):
    model = Model(theory, coupling, dmax=20)
    centre, width = model.resonances[0].value, model.resonances[0].m_gamma.value
    low, at, high = model.phase_shift(centre + width * np.array([-50, 0, 50])).value
    assert [at - low, high - low] == pytest.approx([np.pi / 2 - 0.02, np.pi - 0.04], abs=0.01)

    waves = model.truncation().scattering_states()  # Their phases enter no fit.
    assert waves.edge > centre + 1 and waves.delta[1:] == pytest.approx(
        model.phase_shift(waves.s[1:]).value, abs=0.01
    )

    s = centre + width * np.sinh(np.linspace(-6, 6, 2001))
    for operator in ("theta", "phi^2"):
        rho, c = model.spectral_density(s, operator), model.c_function(s, operator).value
        kernel = 12 * np.pi / s**2 if operator == "theta" else 1
        assert np.trapezoid(kernel * rho.value, s) == pytest.approx(c[-1] - c[0], rel=0.01)
        assert rho.value[1000] > 50 * rho.value[0] and rho.error[0] > 0.5 * rho.value.max() * (
            abs(s[0] - centre) < model.resonances[0].error
        )
        near = np.maximum(model.correlator(s[::50], operator).real / np.pi, 0)
        assert near == pytest.approx(rho.value[::50], abs=2e-3, rel=1e-3)
        pairs = two_particle_density(s, model.form_factor(s, operator).value)
        assert np.trapezoid(pairs, s) == pytest.approx(np.trapezoid(rho.value, s), rel=0.15)


@QUIET
def test_a_resonance_whose_error_reaches_the_threshold():
    model = Model(Spoilt(even=0.05), 9, dmax=16)
    assert model.resonances[0].value - model.resonances[0].error < 4
    assert np.isfinite(model.correlator([-1, 7, 9 - 2j]).error).all()


@QUIET
def test_a_breather_just_below_the_kinks_is_a_bound_state():
    (pole,) = SineGordon(8, dmax=20).bound_states
    assert abs(pole.value - breather(2, 8) ** 2) < pole.error < 0.02


@pytest.fixture
def lct(capsys):
    def call(line):
        status, (out, err) = cli.main([*line.split(), "--format", "json"]), capsys.readouterr()
        return json.loads(out) if status == 0 else (status, err)

    return call


def test_the_columns(lct):
    theory = "--theory sine-gordon --coupling 4 --dmax 20"
    (row,) = lct(f"masses {theory} --sector even")
    assert list(row) == "coupling sector level mass error ratio ratio_error".split() and row["level"] == 1
    assert list(lct(f"resonances {theory}")[0]) == "coupling s error m_gamma m_gamma_error".split()
    assert (
        lct("masses --coupling 6 --dmax 14 --sector even") == lct("resonances --coupling 6 --dmax 14") == []
    )
    raw = lct(f"masses {theory} --raw")
    assert [x["error"] for x in raw] == [None] * 3 and 0 < raw[1]["mass"] - row["mass"] < 1e-3
    assert lct(f"resonances {theory} --raw")[0]["m_gamma_error"] is None


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("masses --coupling 6 --dmax 14 --sector baryon", "no baryon sector"),
        ("masses --coupling 6 --term 3=1 --dmax 14 --sector odd", "only all"),
        ("resonances --coupling 6 --dmax 12", "dmax >= 14"),
        ("fock --coupling 6 --dmax 14 --sector even", "not a stable particle"),
        ("fock --coupling 6 --dmax 14 --level 2", "only level 1"),
        ("fock --coupling 6 --dmax 6 --raw --level 999", "not a stable particle"),
        ("fock --coupling 6 --level 0", "at least 1"),
        ("fock --theory large-n --coupling 6 --dmax 14", "one scalar field"),
        ("partons --coupling 6 --x 0", "0 < x < 1"),
        ("partons --coupling 6 --x 0.5,1", "0 < x < 1"),
        ("partons --coupling 6 --moments -2", "between -1"),
        ("partons --coupling 6 --moments 1 --x 0.5", "together"),
        ("partons --coupling 6", "give --x"),
    ],
)
def test_bad_requests(lct, line, cause):
    status, message = lct(line)
    assert status == 2 and cause in message


@QUIET
@pytest.mark.parametrize("nmax", [None, 1, 2, 3])
@pytest.mark.parametrize(("dmax", "method"), [(1, "raw"), (2, "raw"), (5, "raw"), (14, "raw"), (14, "best")])
def test_the_smallest_spaces(dmax, method, nmax):
    model = Phi4(6, dmax, nmax, method)
    assert len(model.masses) == 1 and model.fock().value.sum() == pytest.approx(1)
    assert model.partons(moments=1).value == pytest.approx(1) and model.partons(0.5).value >= 0
    if dmax < 14:
        pytest.raises(InputError, lambda: model.resonances)
    else:
        assert model.resonances == ()
