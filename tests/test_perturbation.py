"""Perturbation theory inside the truncation, against Feynman diagrams and direct diagonalisation."""

import numpy as np
import pytest

from lct_nb.base import InputError
from lct_nb.checks.perturbation import particle_series
from lct_nb.engine.mass_operator import Hamiltonian
from lct_nb.engine.singlets import contracted_ope
from lct_nb.engine.space import Space
from lct_nb.exact import large_n
from lct_nb.exact.perturbative import form_factor_order
from lct_nb.numerics.conformal import X_of_s, s_of_X
from lct_nb.stages.basis.construction import primaries
from lct_nb.stages.continuation.rational_fit import continue_form_factor
from lct_nb.stages.form_factor.truncated import jacobi_coefficients, truncated_form_factor

X = np.linspace(0.05, 0.6, 300)


def first_order(dmax):
    return particle_series(dmax, order=1).contracted()[1]


def a3_error(dmax):
    """In units of the paper's (2.4/dmax)^8."""
    a3 = jacobi_coefficients(first_order(dmax), beta=-3)[3] * np.sqrt(5 / 4)
    return (a3 - 5 * (np.pi**2 - 10) / 4) / (2.4 / dmax) ** 8


def test_error_of_a3_falls_as_the_eighth_power_at_odd_dmax():
    assert all(1 / 3 < a3_error(dmax) < 3 for dmax in (11, 21, 31, 39))


def test_error_of_a3_falls_faster_at_even_dmax():
    ratios = [-a3_error(dmax) for dmax in (10, 20, 30, 40)]
    assert 1 > ratios[0] > ratios[1] > 1 / 3 > ratios[2] > ratios[3] > 0


def test_mass_series_at_dmax_20():
    assert particle_series(20).m2 == pytest.approx([1, 0, -0.4098887949, 0.4105567285], abs=1e-10)


def test_second_order_mass_tends_to_the_sunset():
    coarse, fine = (particle_series(dmax, order=1).m2[2] for dmax in (40, 80))
    assert coarse > fine > -(np.pi**2) / 24
    assert (4 * fine - coarse) / 3 == pytest.approx(-(np.pi**2) / 24, abs=1e-5)


def test_series_sums_to_the_lowest_eigenvalue():
    g, terms = 0.02, particle_series(8, order=4).m2
    mass, quartic = Hamiltonian(Space(8, "odd")).matrices(primaries(8, "odd"))
    lowest = np.linalg.eigvalsh(mass + 4 * np.pi * g * quartic)[0]
    assert abs(np.polyval(terms[::-1], g) - lowest) < 0.1 * abs(terms[-1]) * g**5


def test_two_orders_of_the_form_factor_at_dmax_50():
    contracted = particle_series(50).contracted()
    for order in (1, 2):
        exact = form_factor_order(s_of_X(X), order).real
        assert truncated_form_factor(contracted[order], X) == pytest.approx(exact, rel=0.01)


def test_large_n_form_factor_at_dmax_43():
    exact = large_n.form_factor(s_of_X(X), 30).real
    assert truncated_form_factor(contracted_ope(30, 43), X) + 2 == pytest.approx(exact + 2, rel=0.01)


def test_rational_fit_cuts_the_one_loop_residual():
    contracted = first_order(40)

    def raw(s):
        return truncated_form_factor(contracted, X_of_s(s))

    fitted = continue_form_factor(raw, degrees=[3])
    for end, factor in ((20, 100), (100, 30)):
        s = np.linspace(-end, 0, 2001)
        exact = form_factor_order(s, 1).real
        assert abs(raw(s) - exact).max() > factor * abs(fitted(s).value - exact).max()


def test_a_negative_order_is_refused():
    with pytest.raises(InputError, match="order"):
        particle_series(10, order=-1)
