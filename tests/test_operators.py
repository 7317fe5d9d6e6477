"""Operators other than Θ, and the equal-time coupling, against what is known without a truncation."""

import pickle
from math import factorial

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import k0, kv

from lct_nb import (
    AccuracyWarning,
    ComputationError,
    InputError,
    Phi4,
    Primary,
    SineGordon,
    SinhGordon,
    Truncation,
)
from lct_nb.exact import _operators as exact
from lct_nb.exact import equal_time
from lct_nb.stages.basis.construction import primaries

SPIN_4 = primaries(4, "even")[1]


def holds(result, truth, within):
    """The stated error covers the truth, and is at most the share `within` of it."""
    return np.all(abs(result.value - truth) <= result.error) and np.all(result.error <= within * abs(truth))


@pytest.fixture(scope="module")
def sinh_gordon():
    return SinhGordon(6, 20)


@pytest.fixture(scope="module")
def phi4():
    return Phi4(6, 20)


def test_the_residue_of_sinh_gordon(sinh_gordon):
    assert holds(sinh_gordon.residue(), exact.sinh_gordon_residue(6), 3e-6)


@pytest.mark.parametrize(("power", "within"), [(2, 0.05), (4, 0.3)])
def test_form_factors_and_densities_of_sinh_gordon(sinh_gordon, power, within):
    s = np.array([-20, 0, 3, 4.5, 8, 12])
    F = exact.sinh_gordon_form_factor(s, power, 6)
    assert holds(sinh_gordon.form_factor(s, f"phi^{power}"), F, within)
    rho = abs(F[3:]) ** 2 / (4 * np.pi * np.sqrt(s[3:] * (s[3:] - 4)))
    assert holds(sinh_gordon.spectral_density(s[3:], f"phi^{power}"), rho, 2 * within)


def test_a_shallow_bound_state_counts_in_the_weight():
    model = SineGordon(1, 18)
    solved = model.theory.exact(1.0)
    (s, g2), ratio = solved.poles[0], exact.sinh_gordon_at_zero(2, -1.0) / 2
    weight = abs(ratio * 1e-9 * solved.form_factor(np.array(s + 1e-9))) ** 2 / g2
    assert holds(model.c_function(4, "phi^2"), weight, 0.01)


def test_the_field_creates_a_pair_through_a_cubic_term():
    """The tree diagram is G/(s - 1), and loops are smaller by G²."""
    model, s = Phi4(0, 14, terms={3: 1e-3, 4: 1e-6}), np.array([-10, 0, 2, 6])
    assert model.form_factor(s, "phi").value == pytest.approx(1e-3 / (s - 1), rel=1e-5)
    assert model.form_factor(s, "phi^2").value == pytest.approx(2, rel=1e-5)


def test_the_field_has_the_propagator_of_two_loops():
    """At s = 0 the sunset diagram is its integral over three massive propagators."""
    model = Phi4(0.02, 20)
    sunset = quad(lambda x: x * k0(x) ** 3, 0, 30)[0] / (4 * np.pi**2)
    bare = 1j * model.correlator(0, "phi").value / model.mass.value**2
    assert 1 - 1 / bare.real == pytest.approx(0.02**2 * sunset / 6, rel=0.01)


def test_the_ratio_meets_the_direct_form_factor_of_a_primary(phi4):
    """The direct route uses the odd sector and the OPE, and the ratio neither."""
    found, direct = phi4.form_factor([-2, 0], SPIN_4), phi4.truncation().form_factor([-2, 0], SPIN_4)
    assert np.all(abs(found.value - direct) < found.error) and found.value == pytest.approx(direct, rel=0.05)


@pytest.mark.parametrize("power", [1, 2, 3])
def test_free_correlators_hold_or_warn_at_every_distance(power):
    model = Phi4(0, 20)
    for x in np.exp(np.random.default_rng(power).uniform(np.log(1e-3), np.log(20), 12)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("lct_nb.model.observables.warn_once", lambda messages, warned: None)
            found = model.euclidean(x, f"phi^{power}")
        miss = abs(found.value - factorial(power) * (k0(x) / (2 * np.pi)) ** power)
        assert miss <= found.error or (x < 0.1 and "too short" in found.warnings[0])


def test_position_space_for_theta_and_for_a_spin():
    model, x = Phi4(0, 20), np.array([1.0, 2.0])
    assert holds(model.euclidean(x, "theta"), 2 * (k0(x) / (2 * np.pi)) ** 2, 0.01)
    assert model.euclidean(x, Primary({(1,): 1})).value == pytest.approx(kv(2, x) / (2 * np.pi))
    assert model.spectral_density(12, "phi").value == pytest.approx(0, abs=1e-100)


def test_what_vanishes_by_symmetry_is_said_to(phi4):
    with pytest.warns(AccuracyWarning, match="form factor of phi.3 vanishes"):
        assert not phi4.form_factor([-1, 6], "phi^3").value.any()
    with pytest.warns(AccuracyWarning, match="residue of phi.2 vanishes"):
        assert phi4.residue("phi^2").value == 0


def test_a_copy_gives_the_same_numbers(phi4):
    found = phi4.form_factor(0, "phi^2")
    assert pickle.loads(pickle.dumps(phi4)).form_factor(0, "phi^2").value == found.value


@pytest.mark.parametrize("method", ["best", "paper"])
def test_an_operator_is_refused_where_the_gap_is(method):
    with pytest.raises(ComputationError, match="past the critical point.*--equal-time"):
        Phi4(30, 14, method=method).spectral_density(5, "phi^2")


def test_an_operator_carries_the_warning_of_the_gap():
    with pytest.warns(AccuracyWarning):
        model = Phi4(19, 16)
        assert model.mass.warnings[0] in model.residue().warnings


@pytest.mark.parametrize("settings", [{"coupling": 3, "dmax": 10}, {"strength": 3, "dmax": 10}])
def test_a_small_truncation_is_smoothed_and_says_so(settings):
    with pytest.warns(AccuracyWarning, match="smoothing alone"):
        found = Phi4(**settings).spectral_density(8, "phi^2")
    assert found.value == Phi4(**settings, method="paper").spectral_density(8, "phi^2").value
    assert found.value == pytest.approx(0.062, rel=0.1)


def test_stand_ins_say_what_they_are_and_the_staircase_is_bounded():
    cut = Truncation(6.0, 24)
    stand_ins = cut.poles("phi^4")
    assert not stand_ins.complete and "stand-ins" in repr(stand_ins) and Truncation(6.0, 8).poles().complete
    with pytest.warns(AccuracyWarning, match="stand-ins"):
        stand_ins.c_function(10)
    solver, s = cut.theory.solver(24, "even", None), np.linspace(3, 60, 40)
    states = solver.all_states(6.0)
    true = (states.levels / cut.m2 <= s[:, None]) @ (states.vectors @ solver.source(4)) ** 2
    with pytest.warns(AccuracyWarning, match="height of a step"):
        staircases = [cut.c_function(s, "phi^4", steps=steps) for steps in (60, 500)]
    for value, bound in staircases:
        assert np.all(abs(value - true) <= bound + 1e-9)


def test_the_equal_time_coupling_against_the_borel_sum():
    model, (M, _) = Phi4(equal_time=0.3, dmax=18), exact.equal_time_mass(0.3)
    strength = 24 * 0.3 / M**2
    coupling = equal_time.coupling(strength)[0]
    assert holds(model.equal_time_mass, M, 1e-3) and holds(model.mass, (coupling / strength) ** 0.5, 1e-3)
    assert model.coupling == pytest.approx(coupling, rel=1e-3) and model.residue().budget["gap"] > 0


def test_an_equal_time_coupling_beyond_reach():
    with pytest.raises(ComputationError, match="g = 2.5 is beyond reach"):
        _ = Phi4(equal_time=2.5, dmax=12).mass
    with pytest.raises(InputError, match="named by equal_time"):
        _ = Phi4(6, 12).equal_time_mass
