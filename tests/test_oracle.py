"""The oracle against the paper, and the engine against the oracle."""

from fractions import Fraction
from functools import cache

import numpy as np
import oracle
import pytest

from lct_nb.engine.decomposition import decompose
from lct_nb.engine.mass_operator import Hamiltonian
from lct_nb.engine.monomials import STRESS_TENSOR, Primary
from lct_nb.engine.space import Space
from lct_nb.stages.basis.construction import primaries
from lct_nb.stages.form_factor.truncated import truncated_form_factor
from lct_nb.stages.ope.coefficients import contract, ope_matrix

SECTORS = ("odd", "even")
OPERATORS = {
    "T": STRESS_TENSOR,
    "spin 4, two fields": Primary({(3, 1): 2, (2, 2): -3}),
    "spin 4, four fields": Primary({(1, 1, 1, 1): 1}),
}


def assert_close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-11 * np.abs(expected).max())


@cache
def reference(sector):
    """The oracle's own primaries up to dimension 8, with its mass, quartic and OPE matrices."""
    basis = oracle.primaries(8, sector)
    matrices = (oracle.mass_matrix, oracle.quartic_matrix, oracle.ope_matrix)
    return basis, *(np.array(matrix(basis)) for matrix in matrices)


def rotation(basis, sector):
    """One column for each primary of the package: its components on those of the oracle."""
    waves = [oracle.wave_function(primary.terms) for primary in basis]
    return np.array([[oracle.cosine(f, g) for g in waves] for f in reference(sector)[0]])


def test_the_oracle_gives_the_matrices_of_the_paper():
    basis, r = oracle.primaries(5, "odd"), np.sqrt
    mass = [[1, 0, 0, 0], [0, 15, 4 * r(3), 0], [0, 4 * r(3), 27, 0], [0, 0, 0, 45]]
    quartic = [
        [0, r(5) / 4, r(15) / 8, 0],
        [r(5) / 4, 15 / 4, r(3), r(105) / 2],
        [r(15) / 8, r(3), 33 / 8, 0],
        [0, r(105) / 2, 0, 45 / 2],
    ]
    ope = [
        [2, -r(6), -2 * r(6 / 7), 0],
        [-r(6), 6, 12 / r(7), -2 * r(5)],
        [-2 * r(6 / 7), 12 / r(7), 10, 0],
        [0, -2 * r(5), 0, 10],
    ]
    assert_close(oracle.mass_matrix(basis), mass)
    assert_close(oracle.quartic_matrix(basis), np.array(quartic) / np.pi)
    for X in (Fraction(1, 9), Fraction(3, 4)):
        assert_close(oracle.ope_matrix(basis, X=X), -np.array(ope) / (4 * np.pi))


@pytest.mark.parametrize("dmax", range(2, 9))
@pytest.mark.parametrize("sector", SECTORS)
def test_basis_mass_squared_and_ope_coefficients(sector, dmax):
    waves, *expected = reference(sector)
    space, basis = Space(dmax, sector), primaries(dmax, sector)
    U = rotation(basis, sector)
    assert_close(U @ U.T, np.diag([float(oracle.dimension(wave) <= dmax) for wave in waves]))
    assert_close(U.T @ U, np.eye(len(basis)))
    for actual, matrix in zip(
        (*Hamiltonian(space).matrices(basis), ope_matrix(space, basis)), expected, strict=True
    ):
        assert_close(actual, U.T @ matrix @ U)


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("sector", SECTORS)
def test_form_factor_against_the_direct_overlap(sector, name):
    """A random bra and ket reach every pair of primaries, of either parity of the dimension."""
    operator, space, basis = OPERATORS[name], Space(8, sector), primaries(8, sector)
    bra, ket = np.random.default_rng(0).normal(size=(2, len(basis)))
    E, U = space.vectors(basis), rotation(basis, sector)
    C = contract(space, decompose(space, E @ bra), decompose(space, E @ ket), operator)
    ratios = [Fraction(1, 7), Fraction(5, 8)]
    direct = [
        U @ bra @ np.array(oracle.overlaps(reference(sector)[0], operator.terms, X)) @ U @ ket for X in ratios
    ]
    assert_close(truncated_form_factor(C, [float(X) for X in ratios], operator.dimension), direct)
