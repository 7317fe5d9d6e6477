import numpy as np
import pytest

from lct_nb.base import InputError
from lct_nb.exact import large_n
from lct_nb.numerics.conformal import s_of_X, z_of_s
from lct_nb.numerics.jacobi import project
from lct_nb.stages.continuation.rational_fit import continue_form_factor
from lct_nb.stages.form_factor.resummation import fit_coefficients, paper_form_factor, resum

S = -np.geomspace(1e-3, 100, 100)
EVERYWHERE = [-1e12, -1, 0, 2, 4, 9, 1e12]


def exact_coefficients(coupling, last):
    return project(lambda X: large_n.form_factor(s_of_X(X), coupling).real + 2, last)


@pytest.mark.parametrize("coupling", [1e-6, 1, 30])
def test_split_recovers_the_large_n_form_factor(coupling):
    a, dmax = exact_coefficients(coupling, 40), range(30, 41, 2)
    F = paper_form_factor(dmax, [a[: k + 1] * (1 - 20 / k**2) for k in dmax])
    exact = large_n.form_factor(S, coupling).real
    assert F.orders[0] == (7, 7) and len(F.coefficients) == 19
    assert np.abs(F(S).value - exact).max() < 2e-4 * np.abs(exact + 2).max()
    assert F(-1e-9).value == pytest.approx(-2, abs=1e-9) and np.isfinite(F(-1e12)).all()


@pytest.mark.parametrize("noise", [0, 1e-17])
@pytest.mark.parametrize("dmax", [range(6, 13, 2), range(30, 41, 2)])
def test_the_free_theory_stays_constant(dmax, noise):
    rng = np.random.default_rng(0)
    F = paper_form_factor(dmax, [noise * rng.standard_normal(k + 1) for k in dmax])
    np.testing.assert_allclose(F(S).value, -2, rtol=1e4 * noise)
    value, error = continue_form_factor(lambda s: F(s).value)(EVERYWHERE)
    np.testing.assert_allclose(value, -2, rtol=1e4 * noise)
    assert not error.any()


@pytest.mark.filterwarnings("ignore::lct_nb.base.AccuracyWarning")
def test_noise_gets_approximants_dropped():
    a, rng = exact_coefficients(30, 18), np.random.default_rng(0)
    assert len(resum(a).orders) == 4
    results = [resum(a + 0.01 * rng.standard_normal(19)) for _ in range(20)]
    assert any(len(F.orders) < 4 for F in results)


def test_a_rational_form_factor_continues_exactly():
    def exact(s):
        z = z_of_s(s)
        return -2 + z * (1 + z / 3) / (1 - z / 2 + z**2 / 4)

    value, error = continue_form_factor(lambda s: exact(s).real)(EVERYWHERE)
    np.testing.assert_allclose(value, exact(EVERYWHERE), atol=1e-8)
    assert error.max() < 1e-8 and value[2] == -2


def test_continuation_meets_unitarity_at_large_n():
    F = continue_form_factor(lambda s: large_n.form_factor(s, 10).real)
    s = np.linspace(4.5, 16, 30)
    np.testing.assert_allclose(F(s).value, large_n.form_factor(s, 10), rtol=0.01)
    np.testing.assert_allclose(F.elastic_ratio(s, large_n.spectral_density(s, 10)).value, 1, atol=0.02)
    assert not np.any(F.density([-1, 0, 4]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: resum(np.zeros(19))(1),
        lambda: resum([0, 0, 1]),
        lambda: fit_coefficients([38, 40], np.ones((2, 39))),
        lambda: fit_coefficients([2, 4, 6], np.ones((3, 7))),
        lambda: continue_form_factor(lambda s: s * np.nan),
        lambda: continue_form_factor(np.exp, degrees=[]),
        lambda: continue_form_factor(np.ones_like).elastic_ratio(17, 1),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(InputError):
        call()
