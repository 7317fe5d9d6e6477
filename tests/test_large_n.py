"""The truncated O(N) model against the sum of bubble chains."""

import numpy as np
import pytest
from scipy.integrate import quad

from lct_nb.base import InputError
from lct_nb.engine.singlets import contracted_ope, singlet_spectrum
from lct_nb.exact import large_n as exact
from lct_nb.numerics.conformal import s_of_X
from lct_nb.stages.form_factor.truncated import truncated_form_factor

X = np.linspace(0.05, 0.6, 111)


def worst_error(coupling, dmax):
    truncated = truncated_form_factor(contracted_ope(coupling, dmax), X)
    return np.abs((truncated + 2) / (exact.form_factor(s_of_X(X), coupling).real + 2) - 1).max()


@pytest.mark.parametrize("coupling", [0.01, 30])
def test_form_factor_converges_to_the_exact_one(coupling):
    assert worst_error(coupling, 43) < 0.01
    assert worst_error(coupling, 63) < worst_error(coupling, 43) < worst_error(coupling, 23)


@pytest.mark.parametrize(("coupling", "dmax"), [(0, 9), (30, 1), (30, 2)])
def test_a_particle_without_a_cloud_is_free(coupling, dmax):
    assert truncated_form_factor(contracted_ope(coupling, dmax), X) == pytest.approx(-2)


def test_one_pair_state_by_hand():
    """At dmax = 3, M^2 = 15 + 10 kappa and b = sqrt(30)."""
    kappa = 30 / (8 * np.pi)
    C = contracted_ope(30, 3)
    assert C[1, 3] == C[3, 1] == pytest.approx(-2 * kappa * np.sqrt(30) / (14 + 10 * kappa) / (4 * np.pi))


@pytest.mark.parametrize("coupling", [0, 1, 30])
def test_spectrum_obeys_the_sum_rules(coupling):
    for dmax in (2, 3, 12, 43):
        spectrum = singlet_spectrum(coupling, dmax)
        assert spectrum.weights.sum() == pytest.approx(1)
        assert spectrum.mean == pytest.approx(6 + 3 * coupling / (4 * np.pi))
        assert spectrum.poles.min() > 4
    expected = 12 * np.pi * quad(lambda s: exact.spectral_density(s, coupling) / s**3, 4, np.inf)[0]
    assert spectrum.weights @ (1 / spectrum.poles) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("function", [contracted_ope, singlet_spectrum])
@pytest.mark.parametrize(("coupling", "dmax"), [(-1, 5), (np.nan, 5), (1, 0), (1, 2.5), (1, 10**6)])
def test_bad_input_is_refused(function, coupling, dmax):
    with pytest.raises(InputError, match="coupling|dmax"):
        function(coupling, dmax)
