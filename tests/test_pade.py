import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from lct_nb.base import InputError
from lct_nb.numerics.extrapolation import extrapolate, spread
from lct_nb.numerics.pade import Rational, fit_rational, pade, two_point_pade

Z = np.array([0.3, -0.7, 0.2 + 0.9j])


@pytest.mark.parametrize("m, n", [(0, 0), (3, 0), (0, 3), (2, 3), (4, 4), (5, 2)])
def test_matches_mpmath(m, n):
    with mpmath.workdps(40):
        series = mpmath.taylor(lambda z: mpmath.exp(z) / mpmath.sqrt(1 + z / 2), 0, m + n)
        p, q = mpmath.pade(series, m, n) if n else (series, [1])
    expected = Rational(np.array(p, dtype=float), np.array(q, dtype=float))
    np.testing.assert_allclose(pade(np.array(series, dtype=float), m, n)(Z), expected(Z), rtol=1e-10)


@pytest.mark.parametrize(
    "series, numerator, denominator",
    [
        ([1, 1, 1, 1, 1], [1], [1, -1]),
        ([0, 0, 0, 0, 0], [0], [1]),
        ([3, 0, 0, 0, 0], [3], [1]),
        ([0, 0, 0, 0, 1], [0], [1]),
        ([1, 0, 1], [1], [1]),
        ([1, 0, 1, 0, 1, 0, 1], [1], [1, 0, -1]),
        ([0, 1, 2, 3, 4, 5, 6, 7, 8], [0, 1], [1, -2, 1]),
    ],
)
@pytest.mark.parametrize("scale", [1, 1e-30, 1e30])
def test_degenerate_series_collapse(series, numerator, denominator, scale):
    r = pade(scale * np.array(series, dtype=float), len(series) // 2, len(series) // 2)
    np.testing.assert_allclose(r.numerator / scale, numerator, atol=1e-12)
    np.testing.assert_allclose(r.denominator, denominator, atol=1e-12)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    st.sets(st.sampled_from([-4, -2, 1.5, 2.5, 5]), min_size=1, max_size=3),
    st.integers(0, 4),
    st.integers(0, 3),
)
def test_two_points_recover_a_rational_function(poles, far, excess):
    def series(point):
        return [sum((p - point) ** -(k + 1.0) for p in poles) for k in range(20)]

    n = len(poles) + excess + 1
    r = two_point_pade(series(0), series(-1)[:far], -1, n, n)
    np.testing.assert_allclose(r(Z), sum(1 / (p - Z) for p in poles), atol=1e-9)


def test_two_points_match_both_series():
    k = np.arange(12)
    factorials = np.cumprod(np.maximum(k, 1))
    r = two_point_pade(1 / factorials, np.exp(-1) / factorials[:3], -1, 3, 3)
    for point, count in [(0, 4), (-1, 3)]:
        p, q = (Polynomial(c)(Polynomial([point, 1])) for c in (r.numerator, r.denominator))
        defect = np.abs((p - q * Polynomial(np.exp(point) / factorials)).coef)
        assert defect[:count].max() < 1e-13 and defect[count] > 1e-8


def test_a_doublet_is_found_by_its_residue():
    r = pade(2.0 ** -np.arange(5) + 1e-6 * 2.0 ** np.arange(5), 2, 2)
    np.testing.assert_allclose(r.spurious_poles(), [0.5], rtol=1e-6)
    np.testing.assert_allclose(r.residues(r.spurious_poles()), [-5e-7], rtol=1e-6)
    assert r.spurious_poles(negligible=1e-6).size == 0


def test_fit_is_a_least_squares_minimum():
    from scipy.optimize import least_squares

    x = np.linspace(-1, 0, 60)
    y, weight = np.exp(3 * x) + 1e-3 * np.sin(40 * x), 2 + x
    r = fit_rational(x, y, 1, 2, weight)

    def residual(c):
        return weight * (Rational(c[:2], np.append(1, c[2:]))(x).real - y)

    ours = np.linalg.norm(weight * (r(x) - y))
    assert ours == pytest.approx(np.linalg.norm(least_squares(residual, [1, 0, 0, 0]).fun), rel=1e-6)


def test_fit_puts_no_pole_between_noisy_samples():
    x = np.linspace(-1, 0, 60)
    y = 1 / (2 - x) + 1e-2 * np.random.default_rng(1).standard_normal(60)
    r = fit_rational(x, y, 5, 5)
    assert (np.polynomial.polynomial.polyval(np.linspace(-1, 0, 10001), r.denominator) > 0).all()
    assert np.linalg.norm(r(x) - y) < np.linalg.norm(fit_rational(x, y, 1, 1)(x) - y)


def test_extrapolation_fits_each_column():
    size = np.arange(30, 41, 2)
    table = np.column_stack([2 + 3 / size + 70 / size**2.5, np.full(6, 0.1)])
    fit = extrapolate(size, table, [1, 2.5])
    np.testing.assert_allclose(fit.coefficients, [[2, 0.1], [3, 0], [70, 0]], rtol=1e-9)
    np.testing.assert_allclose(fit.predict([*size, np.inf]), [*table, [2, 0.1]], rtol=1e-11)
    assert extrapolate(size, table[:, 0], [1, 2.5]).limit == pytest.approx(2)


def test_spread_is_the_largest_distance():
    assert spread([0, 3, 4j]) == pytest.approx((1 + 4j / 3, 5))


@pytest.mark.parametrize(
    "call",
    [
        lambda: pade([1, 1], 1, 1),
        lambda: pade([1, np.nan, 1], 1, 1),
        lambda: pade([1, 1, 1], -1, 1),
        lambda: two_point_pade([1], [1, 1, 1], 1, 1, 1),
        lambda: two_point_pade([1, 1], [1], 0, 1, 1),
        lambda: fit_rational([0, 1], [1, 2], 1, 1),
        lambda: fit_rational([0, 1, 2], [1, 2, 3], 1, 1, weight=0),
        lambda: extrapolate([10, 10], [1, 2], [2]),
        lambda: extrapolate([10, 20], [1, 2, 3], [2]),
        lambda: extrapolate([10, 20, 30], [1, 2, 3], [2, 2]),
        lambda: extrapolate([10, 20], [1, 2], [2]).predict(0),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(InputError):
        call()
