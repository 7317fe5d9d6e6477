"""The closed forms against high-precision arithmetic and direct quadrature."""

import mpmath as mp
import numpy as np
import pytest
from scipy.integrate import quad

from lct_nb.base import InputError
from lct_nb.exact import large_n, perturbative, sinh_gordon

POINTS = [-1e12, -50, -1, -0.999, -1e-9, 1e-9, 0.999, 1, 2, 2.001, 4 - 1e-12, 4 + 1e-12, 4.5, 16, 1e12]


def precise_bubble(s):
    """The arctangent formula of the paper, just above the real axis."""
    s = mp.mpc(s) + mp.mpc(0, "1e-45")
    return 4 * mp.atan(mp.sqrt(s) / mp.sqrt(4 - s)) / (mp.sqrt(s) * mp.sqrt(4 - s)) - 1


@pytest.mark.parametrize("s", [*POINTS, 3 + 2j, 30 - 1j, -5 - 4j, 0.1 - 0.2j])
def test_bubble_and_its_descendants_keep_their_digits(s):
    with mp.workdps(90):
        delta = precise_bubble(s)
        pairs = [
            (perturbative.bubble(s), delta),
            (perturbative.free_correlator(s), (delta - mp.mpc(s) / 6) / (2j * mp.pi)),
            (large_n.form_factor(s, 30), -2 + 60 * delta / (8 * mp.pi + 30 * (1 + delta))),
        ]
        for value, expected in pairs:
            assert abs(complex(value) / expected - 1) < 1e-13


@pytest.mark.parametrize("s", [4 + 1e-12, 5, 1e12])
def test_first_order_density_matches_the_printed_logarithm(s):
    with mp.workdps(50):
        a, b = mp.sqrt(s), mp.sqrt(mp.mpf(s) - 4)
        expected = (1 + 2 / (a * b) * mp.log((a + b) / (a - b))) / (mp.pi * a * b)
    assert perturbative.spectral_density_order(s, 1) == pytest.approx(float(expected), rel=1e-13, abs=0)


def test_values_at_zero_and_at_threshold():
    assert perturbative.form_factor(0, 3) == large_n.form_factor(0, 3) == -2
    assert sinh_gordon.form_factor(0, 3) == pytest.approx(-2, abs=1e-13)
    for model in (large_n, sinh_gordon):
        assert model.form_factor(4, 1) == model.spectral_density(4, 1) == 0
        assert model.form_factor(4, 0) == -2
    assert perturbative.phase_shift(4, 1) == sinh_gordon.phase_shift(4, 1) == -np.pi / 2
    assert perturbative.phase_shift(4, 0) == 0
    assert perturbative.mass_squared(0.1) == pytest.approx((1 - 0.01 / 768) ** 2, abs=1e-9)


@pytest.mark.parametrize("shape", [(), (0,), (2, 3)])
def test_shapes_are_kept(shape):
    for function in (
        perturbative.form_factor,
        perturbative.phase_shift,
        perturbative.four_particle_density,
        large_n.spectral_density,
        sinh_gordon.spectral_density,
        sinh_gordon.s_matrix,
    ):
        assert function(np.full(shape, 20.0), 1).shape == shape


@pytest.mark.parametrize("s", [17, 50, 400])
def test_four_particle_density_against_momentum_fractions(s):
    """Integrate over x1 and x2, and solve the two delta functions for x3 and x4."""
    t, w = np.polynomial.legendre.leggauss(150)

    def interval(total, energy, rest):
        """Nodes and weights for the x that leave `rest` particles enough energy."""
        low, high = np.sort(np.roots([energy, rest**2 - 1 - energy * total, total]))
        span = np.log(high / low)
        x = low * np.exp(span * (1 + np.sin(np.pi * t / 2)) / 2)
        return x, w * span * np.pi / 4 * np.cos(np.pi * t / 2)

    integral = 0
    for x1, w1 in zip(*interval(1, s, 3), strict=True):
        x2, w2 = interval(1 - x1, s - 1 / x1, 2)
        total, energy = 1 - x1 - x2, s - 1 / x1 - 1 / x2
        split = np.sqrt(1 - 4 / (total * energy))
        fractions = (x1, x2, total * (1 + split) / 2, total * (1 - split) / 2)
        amplitude = 2 * (1 + sum(1 / ((1 - x) * (s - 1 / x) - 1) for x in fractions))
        integral += w1 * w2 @ (2 * amplitude**2 / (total * energy * split))
    expected = integral / (24 * (4 * np.pi) ** 3)
    assert perturbative.four_particle_density(s, 1) == pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("s", [16 + 1e-12, 1e4, 1e12])
def test_four_particle_quadrature_has_converged(s):
    integral = perturbative._four_particle_integral
    assert integral(s) == pytest.approx(integral(s, nodes=300), rel=1e-7, abs=0)


@pytest.mark.parametrize("a", [1e-3, 0.125, 1, 1.001, 30])
def test_sinh_gordon_against_the_omnes_integral(a):
    for s in (-1e12, -40, -1e-3, 1, 2, 3.9):

        def integrand(t, s=s):
            return -np.arctan2(a, np.sinh(t)) * np.tanh(t / 2) * s / (4 * np.cosh(t / 2) ** 2 - s)

        exponent = quad(integrand, 0, 80, points=[1e-3, 0.03, 1, 10, 28], epsabs=1e-13, limit=200)[0] / np.pi
        assert sinh_gordon.form_factor(s, a) == pytest.approx(-2 * np.exp(exponent), rel=1e-9)
    s = np.array([4 + 1e-12, 4.01, 7, 16, 1e12])
    assert np.angle(-sinh_gordon.form_factor(s, a)) == pytest.approx(sinh_gordon.phase_shift(s, a), abs=1e-11)


def test_sinh_gordon_modulus_obeys_the_crossing_identity():
    """F(theta) F(theta + i pi) is proportional to sinh(theta) / (sinh(theta) + i a)."""
    theta = np.array([1e-3, 0.5, 2, 25])
    for a in (0.125, 1, 5):
        timelike = sinh_gordon.form_factor(4 * np.cosh(theta / 2) ** 2, a)
        spacelike = sinh_gordon.form_factor(-4 * np.sinh(theta / 2) ** 2, a)
        ratio = timelike * spacelike * (1 + 1j * a / np.sinh(theta))
        assert ratio == pytest.approx(ratio[-1].real, rel=1e-8)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: perturbative.bubble([1, 4]), "threshold"),
        (lambda: perturbative.bubble(np.nan), "finite"),
        (lambda: perturbative.bubble("six"), "number"),
        (lambda: perturbative.two_particle_density(4, -2), "threshold"),
        (lambda: perturbative.two_particle_density(5 + 1j, -2), "real"),
        (lambda: perturbative.form_factor(1, 1, loops=3), "loops"),
        (lambda: perturbative.form_factor_order(1, -1), "orders"),
        (lambda: perturbative.spectral_density_order(5, 2), "orders"),
        (lambda: perturbative.phase_shift(3, 1), "s >= 4"),
        (lambda: large_n.form_factor(1, -1), "coupling"),
        (lambda: sinh_gordon.form_factor(1, np.nan), "parameter a"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
