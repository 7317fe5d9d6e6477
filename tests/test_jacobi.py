from fractions import Fraction
from math import comb, factorial, prod

import mpmath
import numpy as np
import pytest
from scipy.special import gammaln

from lct_nb.base import ComputationError, InputError
from lct_nb.numerics.jacobi import jacobi_series, jacobi_table, normalised_basis, project, projection_rule
from lct_nb.stages.form_factor.truncated import jacobi_coefficients, summed_form_factor, truncated_form_factor


def exact_jacobi(n, a, b, X):
    """The defining sum, in exact arithmetic."""
    return sum(
        comb(n + a, n - k)
        * (prod(range(n + b - k + 1, n + b + 1)) // factorial(k))
        * (-X) ** k
        * (1 - X) ** (n - k)
        for k in range(n + 1)
    )


@pytest.mark.parametrize("alpha", [0, 1, 7, 180])
@pytest.mark.parametrize("beta", [2, 0, -1, -2, -3, -7])
def test_table_matches_exact_arithmetic(alpha, beta):
    X = [Fraction(k, 1024) for k in (0, 1, 100, 333, 801, 1023, 1024)]
    table = jacobi_table(90, alpha, beta, [float(x) for x in X])
    for n in (0, 1, 2, 3, 6, 7, 8, 41, 90):
        np.testing.assert_allclose(table[n], [float(exact_jacobi(n, alpha, beta, x)) for x in X], rtol=1e-10)


@pytest.mark.parametrize("beta", [0, -2, -3])
def test_basis_is_orthonormal_to_degree_90(beta):
    X, matrix = projection_rule(90, beta)
    expected = np.diag(np.arange(91) >= -beta).astype(float)
    np.testing.assert_allclose(matrix @ normalised_basis(90, beta, X).T, expected, atol=1e-11)


def test_projection_of_a_logarithm():
    coefficients = project(lambda X: X * np.log(X) * (1 - X), 30)
    for n in (2, 3, 30):
        # With the zero factored out, the integrand is X^2 log X (1 - X) times a polynomial.
        with mpmath.workdps(30):
            integral = mpmath.quad(
                lambda X, n=n: X**2 * mpmath.log(X) * (1 - X) * mpmath.jacobi(n - 2, 1, 2, 1 - 2 * X),
                [0, 0.5, 1],
            )
        exact = float(integral) * np.sqrt(2 * n * (n + 1) / (n - 1))
        assert coefficients[n] == pytest.approx(exact, abs=1e-13)


def test_projection_refuses_a_jump():
    with pytest.raises(ComputationError, match="not smooth"):
        project(lambda X: (X < 0.3) * 1.0, 5)


def random_ope(dmax):
    """A matrix with the structure of the stress tensor's, and with entries that fall as the true ones do."""
    f, h = np.indices((dmax + 1, dmax + 1))
    gammas = np.exp(gammaln(f + h + 1) - (gammaln(2 * f) + gammaln(2 * h)) / 2)
    noise = np.random.default_rng(dmax).standard_normal(f.shape)
    return (noise + noise.T) * gammas * (abs(f - h) != 1) / (1.0 + f + h) ** 3


@pytest.mark.parametrize("dmax, spin", [(80, 2), (9, 1), (9, 3), (12, 4)])
def test_boxed_formula_matches_exact_arithmetic(dmax, spin):
    C, X = random_ope(dmax), Fraction(3, 8)
    bras, total = sorted({1, 2, 3, dmax // 2, dmax}), 0
    for f in bras:
        for h in range(max(1, f + 1 - spin), dmax + 1):
            gammas = mpmath.sqrt(factorial(2 * f - 1) * factorial(2 * h - 1)) / factorial(f + h + spin - 2)
            shape = float(exact_jacobi(spin + h - f - 1, 2 * f - 1, 1 - 2 * spin, X)) * float(X) ** (
                f - spin / 2
            )
            total += 4 * np.pi * C[f, h] * float(gammas) * shape
    kept = np.isin(np.arange(dmax + 1), bras)
    assert truncated_form_factor(C * kept[:, None], float(X), spin) == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize("dmax", [2, 5, 40, 80])
def test_coefficients_sum_back_to_the_boxed_formula(dmax):
    C, X = random_ope(dmax), np.linspace(0, 1, 23)
    F = truncated_form_factor(C, X)
    np.testing.assert_allclose(summed_form_factor(jacobi_coefficients(C), X, at_one=F[-1]), F, atol=1e-11)


def test_a_free_particle_has_no_coefficients():
    C = np.zeros((13, 13))
    C[1, 1] = -2 / (4 * np.pi)
    assert not jacobi_coefficients(C).any()


@pytest.mark.parametrize(
    "call",
    [
        lambda: jacobi_coefficients(random_ope(6), beta=-3),
        lambda: truncated_form_factor(np.ones((3, 3)), 0.5),
        lambda: truncated_form_factor(np.zeros((3, 4)), 0.5),
        lambda: truncated_form_factor(random_ope(4), 1.5),
        lambda: truncated_form_factor(random_ope(4), 0.5, spin=0),
        lambda: truncated_form_factor(random_ope(4), 0.0, spin=4),
        lambda: jacobi_table(-1, 1, -2, 0.5),
        lambda: jacobi_series([], 0.5),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(InputError):
        call()
