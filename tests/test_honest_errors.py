"""Errors must hold below the noise of a fit and under a cap, and a point on a pole must be refused."""

import warnings

import numpy as np
import pytest

from lct_nb import AccuracyWarning, InputError, Phi4, SineGordon
from lct_nb.model.critical import critical_coupling

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


def covers(result, truth):
    return np.all(abs(result.value - truth) <= result.error)


def test_a_weak_cubic_term_has_its_tree_coupling():
    cubic = 1e-3
    g2 = Phi4(cubic**2, 16, terms={3: cubic}).bound_states[0].g2
    assert covers(g2, cubic**2) and g2.value == pytest.approx(cubic**2, rel=0.01)


@pytest.mark.parametrize("coupling, cubic", [(0.1, 1e-5), (1e-14, 1e-7)])
def test_a_coupling_below_the_noise_says_so(coupling, cubic):
    g2 = Phi4(coupling, 14, terms={3: cubic}).bound_states[0].g2
    assert covers(g2, cubic**2) and any("too weak" in warning for warning in g2.warnings)


def test_a_pole_that_is_lost_in_rounding_is_named():
    with warnings.catch_warnings(action="always"), pytest.warns(AccuracyWarning, match="lost in rounding"):
        assert not Phi4(0.1, 16, terms={3: 1e-12}).bound_states


@pytest.mark.parametrize("coupling", [3e-10, 1e-15])
def test_the_errors_of_a_faint_interaction_reach_its_tree_values(coupling):
    faint, weak, s = Phi4(coupling, 16), Phi4(1e-4, 16), np.array([4.01, 5, 12])
    delta = faint.phase_shift(s)
    assert (
        covers(delta, -coupling / (4 * np.sqrt(s * (s - 4))))
        and (delta.error < 1e-3 * abs(delta.value)).all()
    )
    for read in (lambda model: model.spectral_density(20, "phi"), lambda model: model.residue("phi^3")):
        assert covers(read(faint), read(weak).value * (coupling / 1e-4) ** 2)  # Both are of second order.


def test_a_cap_reaches_the_bound_state_of_sine_gordon():
    model = SineGordon(5, 16, nmax=7)
    (pole,), ((s, g2),) = model.bound_states, model.theory.exact(5).poles
    assert covers(pole, s) and covers(pole.g2, g2) and pole.error - pole.budget["nmax"] < abs(pole.value - s)
    second = model.masses[1].ratio
    assert covers(second, s**0.5) and second.budget["nmax"] > abs(second.value - s**0.5)


def test_a_cap_reaches_the_equal_time_mass():
    M = Phi4(equal_time=0.44, dmax=16, nmax=7).equal_time_mass
    assert covers(M, 0.9266) and M.budget["nmax"] > 1e-3  # the Borel sum


@pytest.mark.parametrize(
    "read",
    [
        lambda model: model.phase_shift([4.5, 9]),
        lambda model: model.form_factor([-5, 2, 6]),
        lambda model: model.form_factor([0, 6], "phi^2"),
        lambda model: model.correlator([-2, 7]),
        lambda model: model.c_function([6, 30]),
        lambda model: model.spectral_density([5, 12]),
        lambda model: model.spectral_density([12, 30], "phi"),
        lambda model: model.residue(),
        lambda model: model.partons(moments=[0, 2]),
        lambda model: model.fock()[:2],
        lambda model: model.euclidean([1, 3], "phi^2"),
    ],
)
def test_a_cap_reaches_every_result(read):
    capped, whole = read(Phi4(3, 16, nmax=4)), read(Phi4(3, 16))
    assert np.all(abs(capped.value - whole.value) < capped.budget["nmax"] + whole.error / 2)
    assert "nmax" not in whole.budget


def test_a_cap_reaches_the_critical_coupling():
    found = critical_coupling(21, nmax=6)
    assert found["odd-bound"].error is None
    assert covers(found["odd-polynomial"], 22.4)  # without a cap, at this dmax


@pytest.mark.parametrize("operator", ["theta", "phi^2"])
@pytest.mark.parametrize("curve", ["correlator", "form_factor"])
def test_a_point_on_a_pole_is_refused(curve, operator):
    cubic, binding = Phi4(4, 14, terms={3: 2}), SineGordon(2, 14)
    for model, s in ((cubic, 1), (binding, binding.bound_states[0].value)):
        with pytest.raises(InputError, match="lies on a pole"):
            getattr(model, curve)([-1, s], operator)
        assert np.isfinite(getattr(model, curve)([s - 0.01, s + 1e-3j], operator).value).all()
