import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from lct_nb.base import AccuracyWarning, ComputationError, InputError
from lct_nb.exact import large_n, perturbative
from lct_nb.stages.spectral_density.any_poles import smooth
from lct_nb.stages.spectral_density.correlator import Poles
from lct_nb.stages.spectral_density.smoothing import TAYLOR_TERMS, paper_spectral_density
from lct_nb.stages.spectral_density.stieltjes import stieltjes_bounds

S = np.geomspace(4.2, 100, 80)


def free_poles(dmax):
    t, w = np.polynomial.legendre.leggauss(dmax)
    return Poles(4 / (1 - t[t > 0] ** 2), (1.5 * w * (1 - t**2))[t > 0])


def free_result(dmax):
    return paper_spectral_density(dmax, [free_poles(k).taylor(TAYLOR_TERMS) for k in dmax], 6)


@pytest.fixture(scope="module")
def free():
    return free_result(range(30, 41, 2))


def test_taylor_coefficients_match_differentiation_with_a_pole_below_threshold():
    poles = Poles([30, 3.9, 4, 1e6], [0.1, 0.2, 0.3, 0.4])

    def G(z):
        return sum(w / (mu2 - 16 * z / (1 + z) ** 2) for mu2, w in zip(poles.mu2, poles.weight, strict=True))

    with mpmath.workdps(30):
        expected = np.array(mpmath.taylor(G, 0, 11), dtype=float)
        theta = mpmath.taylor(lambda z: G(z) * (16 * z / (1 + z) ** 2) ** 2 / (12j * mpmath.pi), 0, 11)
    np.testing.assert_allclose(poles.taylor(12), expected, rtol=1e-12)
    np.testing.assert_allclose(
        poles.correlator_taylor(12), np.array(theta, dtype=complex), rtol=1e-11, atol=1e-20
    )


def test_steps_and_units():
    poles = Poles([16, 8], [0.75, 0.25]).scaled(2)
    assert poles.c_function([-1, 3.9, 4, 7, 8, 1e12]).tolist() == [0, 0, 0.25, 0.25, 1, 1]
    assert poles.resolvent(0) == 0.25 / 4 + 0.75 / 8
    assert poles.correlator([]).shape == (0,)


@pytest.mark.parametrize("last, tolerance", [(40, 1e-5), (20, 1e-4), (18, 1e-3)])
def test_free_density(last, tolerance):
    rho = free_result(range(last - 6, last + 1, 2)).density(S).value
    np.testing.assert_allclose(rho, perturbative.spectral_density_order(S, 0), rtol=tolerance)


def test_free_correlator_on_the_whole_axis(free):
    s = np.array([-1e12, -1e4, -50, -1e-6, 0, 1e-6, 3.9, 4.1, 50, 1e4, 1e12])
    np.testing.assert_allclose(free.correlator(s).value, perturbative.free_correlator(s), rtol=1e-7)


def test_edges(free):
    for method in (free.density, free.c_function):
        assert not np.any(method([-1e12, 0, 3.99, 4]))
    for method in (free.correlator, free.density, free.c_function):
        assert np.isfinite(method(4)).all()
        assert method([]).error.shape == (0,) and method(np.full((2, 3), 5.0)).value.shape == (2, 3)
    assert free.c_function(1e12).value == pytest.approx(1, abs=1e-6)
    with pytest.warns(AccuracyWarning, match="fall too fast"):
        assert 0 < free.density(1e12).value < 1e-12


def test_an_interacting_density_is_recovered_from_its_series():
    # A fine quadrature of the exact large-N density stands in for a converged truncation.
    t, w = np.polynomial.legendre.leggauss(400)
    theta = 15 * (t + 1) / 2
    mu2 = 4 * np.cosh(theta) ** 2
    poles = Poles(mu2, 12 * np.pi * large_n.spectral_density(mu2, 10) / mu2**2 * 30 * w * np.sinh(2 * theta))
    assert poles.weight.sum() == pytest.approx(1)
    result = paper_spectral_density([30, 32, 34], 3 * [poles.taylor(TAYLOR_TERMS)], poles.weight @ poles.mu2)
    np.testing.assert_allclose(result.density(S).value, large_n.spectral_density(S, 10), rtol=1e-4)
    integral = quad(lambda s: 12 * np.pi * float(result.density(s).value) / s**2, 4, 20)[0]
    assert result.c_function(20).value == pytest.approx(integral, rel=1e-7)


def test_a_comb_too_coarse_to_smooth_warns():
    with pytest.warns(AccuracyWarning, match="larger truncation"):
        free_result([4, 6, 8])


@pytest.mark.parametrize("scale", [1e-40, 1, 1e40])
@pytest.mark.parametrize("power", [0, 1, 2])
def test_smoothing_keeps_any_normalisation(scale, power):
    poles = free_poles(30)
    result = smooth(Poles(poles.mu2, scale * poles.weight * poles.mu2**power))
    exact = 12 * S ** (power - 2.0) / np.sqrt(S * (S - 4))
    np.testing.assert_allclose(result.density(S).value / scale, exact, rtol=1e-5)
    integral = quad(lambda k: 24 * (4 + k * k) ** (power - 2.5), 0, 4)[0]
    assert result.integral(20).value / scale == pytest.approx(integral, rel=1e-6)


def test_smoothing_with_a_stable_particle_and_another_threshold():
    poles = free_poles(30)
    result = smooth(Poles([1, *(9 / 4 * poles.mu2)], [0.5, *poles.weight]), threshold=9)
    np.testing.assert_allclose(
        result.density(9 / 4 * S).value, 16 / 3 / S**2 / np.sqrt(S * (S - 4)), rtol=1e-5
    )
    np.testing.assert_allclose(
        result.integral([0, 2, 9, 18]).value, [0, 0.5, 0.5, 0.5 + 1.25 / 2**0.5], rtol=1e-6
    )
    assert not np.any(result.density([0, 1, 9]))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.lists(st.tuples(st.floats(3.8, 200), st.floats(0.01, 1)), min_size=1, max_size=30))
def test_stieltjes_bounds_nest(table):
    poles, s = Poles(*np.transpose(table)), np.array([0, -0.5, -10, -100])
    lower, upper = zip(*(stieltjes_bounds(poles.taylor(9), s, n) for n in range(1, 5)), strict=True)
    chain = np.array([*lower, poles.resolvent(s), *upper[::-1]])
    assert (np.diff(chain, axis=0) >= -1e-7 * chain[1:]).all()


def test_stieltjes_bounds_refuse_a_negative_density():
    with pytest.raises(ComputationError, match="no positive density"):
        stieltjes_bounds(Poles([5], [1]).taylor(5) - Poles([9], [0.5]).taylor(5), -1, 2)


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: Poles([5, 6], [1]), "one weight"),
        (lambda: Poles([5], [-1]), "negative"),
        (lambda: Poles([np.nan], [1]), "finite"),
        (lambda: Poles([5], [1]).scaled(-1), "not positive"),
        (lambda: Poles([5], [1]).correlator([1, 5]), "on a pole"),
        (lambda: Poles([-5], [1]).taylor(3), "gap"),
        (lambda: free_result([38, 40]), "three truncations"),
        (lambda: smooth(Poles([1, 2, 5], [1, 1, 1])), "at least 4 poles"),
        (lambda: stieltjes_bounds(np.ones(5), 1, 2), "s <= 0"),
        (lambda: stieltjes_bounds(np.ones(4), -1, 2), "coefficients"),
    ],
)
def test_bad_input_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
