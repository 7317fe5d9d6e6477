"""Measured scattering: against exact S-matrices, Feynman diagrams and the spectrum."""

import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

from lct_nb import (
    AccuracyWarning,
    BulloughDodd,
    ComputationError,
    InputError,
    LargeN,
    Model,
    Phi4,
    SineGordon,
    SinhGordon,
    Theory,
)
from lct_nb.app import cli
from lct_nb.exact import large_n, perturbative
from lct_nb.exact.perturbative import two_particle_density
from lct_nb.scattering._form_factor import Family, FormFactorFit
from lct_nb.scattering._scattering import ScatteringFit
from lct_nb.scattering._standing_waves import free_waves, read_waves


def covers(result, truth, most):
    miss = abs(result.value - truth)
    return np.mean(miss <= result.error) >= 0.9 and miss.max() < most


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.floats(-1.5, 1.5), st.floats(4.2, 15), st.integers(10, 40))
def test_a_made_up_wave_is_read_back(delta, s, dmax):
    p, q = free_waves(np.full(dmax // 2, 1 - 4 / s))
    c = -0.3 * (np.cos(delta) * p - np.sin(delta) * q)
    read = read_waves(np.array([s]), c[None], 0.9, dmax, 16)
    assert (read.s[0], read.delta[0]) == pytest.approx((s, delta), abs=1e-6)
    assert read.abs_f[0] == pytest.approx(2 * 0.9 * abs(c[0]) / (0.3 * p[0]), abs=1e-6)


@pytest.mark.parametrize("model", [SinhGordon(6, 20), SineGordon(4, 20), BulloughDodd(2, 18)], ids=repr)
def test_the_solved_theories(model):
    exact, states = model.theory.exact(model.coupling), model.truncation().scattering_states()
    s = np.linspace(4.3, min(13, 0.97 * states.edge), 30)
    assert states.delta[1:] == pytest.approx(exact.phase_shift(states.s[1:]), abs=0.015)
    assert covers(model.phase_shift(s), exact.phase_shift(s), 2e-3)
    if exact.form_factor:
        F = exact.form_factor(s)
        assert covers(model.form_factor(s), F, 4e-3)
        assert covers(model.spectral_density(s), two_particle_density(s, F), 2e-4)
    for pole, (at, g2) in zip(model.bound_states, exact.poles, strict=True):
        assert abs(pole.value - at) < pole.error and abs(pole.g2.value - g2) < pole.g2.error < 0.1 * g2
    assert model.c_function(1e14).value == pytest.approx(1, abs=1e-5)


def test_a_solved_theory_under_another_name_gets_the_same_answer():
    class Mine(Theory):
        def term(self, n, coupling):
            return 0 if n % 2 else (-coupling) ** (n // 2 - 1)

    ours, theirs = Model(Mine(), 2, 14).phase_shift(6), SineGordon(2, 14).phase_shift(6)
    assert (ours.value, ours.error) == pytest.approx((theirs.value, theirs.error), rel=1e-4)


@pytest.mark.parametrize(
    ("coupling", "dmax", "s"), [(1e5, 14, 8), (1e6, 28, 4.2), (60, 28, 15), (60, 20, 80)]
)
def test_large_n_at_any_coupling(coupling, dmax, s):
    model = LargeN(coupling, dmax)
    assert model.spectral_density(s).value == pytest.approx(large_n.spectral_density(s, coupling), rel=1e-5)
    assert model.phase_shift(s).value == pytest.approx(np.angle(-large_n.form_factor(s, coupling)), abs=1e-4)


@pytest.mark.parametrize(("quartic", "cubic"), [(0.05, 0.0), (0.02, 0.1)])
def test_weak_coupling_follows_the_tree_diagrams(quartic, cubic):
    """A contact term, and the exchange of the particle in all three channels. In one dimension u = 0."""
    model, s = Phi4(quartic, 18, terms={3: cubic}), np.array([4.5, 6, 8.5])
    amplitude = -quartic + cubic**2 * (1 / (1 - s) + 1 / (s - 3) + 1)
    tree = amplitude / (4 * np.sqrt(s * (s - 4)))
    assert model.phase_shift(s).value == pytest.approx(tree, rel=0.02, abs=2e-5)
    if cubic:
        assert model.bound_states[0].value == pytest.approx(1)
        assert model.bound_states[0].g2.value == pytest.approx(cubic**2, rel=0.03)


def test_the_four_particle_part_follows_its_diagrams():
    s = np.geomspace(18, 100, 12)
    two = two_particle_density(s, perturbative.form_factor(s, 0.1))
    rho, four = Phi4(0.1, 22).spectral_density(s), perturbative.four_particle_density(s, 0.1)
    assert rho.value - two == pytest.approx(four, rel=0.25) and np.mean(rho.error / four) < 0.5


def test_a_sextic_term_attracts_where_the_quartic_is_weak():
    """At second order it lowers the pair's energy, and the raw correlator moves away from the free one."""
    model = Phi4(0.1, 20, terms={6: 30})
    found, raw = model.correlator(2), model.truncation().correlator(2)
    assert found.imag + found.error < raw.imag < perturbative.free_correlator(2.0).imag
    assert model.spectral_density(8).value == pytest.approx(0.0550, abs=4e-4)


@pytest.mark.filterwarnings("ignore:the error of")
def test_the_correlator_is_the_dispersion_integral_of_its_poles_and_its_cut():
    model, log = SineGordon(4, 20), np.linspace(-25, 30, 20001)
    poles, s = np.array([pole.value for pole in model.bound_states + model.resonances]), 4 + np.exp(log)
    steps = (model.c_function(poles + 1e-6).value - model.c_function(poles - 1e-6).value) / (12 * np.pi)
    for at in (-5, 3, 6 + 2j):
        cut = simpson(model.spectral_density(s).value * (s - 4) / (s * s * (s - at)), x=log)
        assert model.correlator(at).value == pytest.approx(
            -1j * at**2 * (cut + np.sum(steps / (poles - at))), 1e-3
        )
    assert model.correlator(-5).value == pytest.approx(model.truncation().correlator(-5), rel=1e-3)


def test_the_elastic_region_ends_where_the_spectrum_says():
    h = 4 * np.pi / (8 * np.pi - 4)
    solitons = np.sin(h / 2) ** -2  # The fourth breather lies below them, and does not end it.
    assert SineGordon(4, 20).truncation().scattering_states().edge == pytest.approx(solitons, rel=0.01)
    for model, s, edge in ((SineGordon(4, 20), 12, "s < 11.6"), (BulloughDodd(2, 18), 9.5, "s < 9,")):
        with pytest.raises(InputError, match=edge):
            model.phase_shift(s)
        assert model.spectral_density(s).value > 0


def test_lighter_particles_leave_no_elastic_region():
    model = SineGordon(7, 16)
    exact, solitons = model.theory.exact(7), np.sin(7 * np.pi / (8 * np.pi - 7) / 2) ** -2
    with pytest.raises(InputError, match="no elastic region"):
        model.phase_shift(5)
    with pytest.raises(ComputationError, match="no level is elastic"):
        model.truncation().scattering_states()
    assert model.spectral_density([0.9 * solitons, 3.8]).value.astype(bool).tolist() == [False, True]
    assert abs(model.bound_states[0].value - exact.bound_state) < model.bound_states[0].error


def test_a_faint_odd_term_changes_little():
    plain, mixed = Phi4(3, 16), Phi4(3, 16, terms={3: 1e-3})
    for name, s in (("form_factor", [-5, 6]), ("spectral_density", [6, 12, 30])):
        before, after = (getattr(model, name)(s) for model in (plain, mixed))
        assert (abs(after.value - before.value) < before.error / 2).all()
        assert after.error == pytest.approx(before.error, rel=0.7)


def test_data_that_no_form_factor_can_hold_bring_a_warning():
    stress = SinhGordon(6, 20)._method._stress
    wrong = stress._particle._replace(jacobi=SineGordon(4, 20)._method._stress._particle.jacobi)
    fit = ScatteringFit(
        Family(16), wrong, stress.levels.poles.bound(False), stress.timelike._moments, stress._readings()
    )
    with pytest.warns(AccuracyWarning, match="rough guide"):
        found = fit.form_factor(np.array(6.0))
    assert found.error > 10 * stress.timelike.form_factor(np.array(6.0)).error
    assert not FormFactorFit(Family(16), wrong).fit.trouble()


def test_a_truncation_that_cannot_be_read_says_why():
    with pytest.raises(InputError, match="dmax >= 10"):
        Phi4(3, 8).truncation().scattering_states()
    with pytest.warns(AccuracyWarning, match="nmax = 3"):
        Phi4(3, 14, nmax=3).truncation().scattering_states()


def test_the_commands(capsys):
    def rows(line):
        assert not cli.main([*line.split(), "--theory", "sine-gordon", "--coupling", "4", "--format", "json"])
        return json.loads(capsys.readouterr().out)

    waves, levels = rows("scattering-states --dmax 20"), rows("spectrum --dmax 20 --sector even --levels 3")
    assert list(waves[0]) == ["coupling", "dmax", "level", "s", "delta", "abs_f"] and waves[0]["level"] == 2
    assert waves[1]["s"] / waves[0]["s"] == pytest.approx(levels[2]["m2"] / levels[1]["m2"], rel=1e-3)
    (pole,), (raw,) = rows("bound-states --dmax 20"), rows("bound-states --dmax 20 --raw")
    assert list(pole)[-2:] == ["g2", "g2_error"] and raw["g2"] is None
    assert raw["s"] == pytest.approx(pole["s"], abs=2e-3)
    edge = rows("scattering-states --dmax 20 --edge")[0]["edge"]
    solitons = (1 / np.sin(np.pi / (2 * np.pi - 1) / 2)) ** 2  # two of them
    assert waves[-1]["s"] < edge == pytest.approx(solitons, rel=0.01)
    cli.main("scattering-states --coupling 0 --dmax 12".split())
    assert capsys.readouterr().err == "Note: at coupling 0 the elastic region ends at s = 16\n"


def test_a_pole_survives_pickling():
    (pole,) = pickle.loads(pickle.dumps(SineGordon(4, 20))).bound_states
    assert pickle.loads(pickle.dumps(pole)).g2.value == pytest.approx(
        SineGordon(4, 20).bound_states[0].g2.value
    )


def test_many_points_come_in_pieces_with_the_same_values():
    model, s = SinhGordon(6, 20), np.linspace(-50, 50, 9000).reshape(3, -1)
    for name in ("form_factor", "spectral_density"):
        whole, part = (getattr(model, name)(x) for x in (s, s[:, ::500]))
        assert whole.value[:, ::500] == pytest.approx(part.value)
        assert whole.error[:, ::500] == pytest.approx(part.error, rel=0.02)
