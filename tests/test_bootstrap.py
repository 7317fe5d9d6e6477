"""The bootstrap on data from models whose S-matrix is known."""

import numpy as np
import pytest

from lct_nb.base import AccuracyWarning, InputError
from lct_nb.beyond.bootstrap import _data, bootstrap
from lct_nb.beyond.unitarity import UnitarityProgram
from lct_nb.exact import large_n, perturbative, sinh_gordon

S = np.linspace(4.5, 15, 43)


def exact_data(model, strength):
    return (lambda s: (model.form_factor(s, strength), 0), lambda s: (model.spectral_density(s, strength), 0))


def assert_covers(result, F):
    assert (np.abs(result.phase_shift(S) - np.angle(-F)) <= result.phase_error(S)).all()
    assert (np.abs(result.form_factor(S) - F) <= result.form_factor_error(S)).all()


@pytest.mark.parametrize("a", [0.8, 5])
def test_the_fit_finds_the_s_matrix_at_strong_coupling(a):
    best, _ = UnitarityProgram(*_data(*exact_data(sinh_gordon, a))).fit()
    assert best.s_matrix(S) == pytest.approx(sinh_gordon.s_matrix(S, a), abs=2e-3)


def test_exact_sinh_gordon_data_give_its_phase_and_a_small_error():
    a = 0.125
    result = bootstrap(*exact_data(sinh_gordon, a))
    assert result.phase_shift(S) == pytest.approx(sinh_gordon.phase_shift(S, a), abs=1e-3)
    assert result.s_matrix(S) == pytest.approx(sinh_gordon.s_matrix(S, a), abs=2e-3)
    assert result.phase_error(S).max() < 1e-3
    assert result.watson_mismatch(S).max() < 1e-3
    assert result.inflation == 1
    assert_covers(result, sinh_gordon.form_factor(S, a))
    assert result.phase_shift(4 + 1e-6) == pytest.approx(-np.pi / 2, abs=0.02)
    assert result.phase_error(4 + 1e-6) == np.pi / 2
    for outside in (4, 16, -1, np.nan):
        with pytest.raises(InputError, match="elastic|finite"):
            result.phase_shift([5, outside])


@pytest.mark.parametrize(("a", "noise", "seed"), [(0.125, 0.002, 0), (3, 0.2, 1)])
def test_errors_cover_systematic_noise_and_particle_production(a, noise, seed):
    rng = np.random.default_rng(seed)

    def spoil(value, s):
        wave = np.sin(rng.uniform(0, 4) * np.log(np.abs(s)) + rng.uniform(0, 2 * np.pi))
        return value * (1 + noise * wave), noise * np.abs(value)

    def form_factor(s):
        change, error = spoil(sinh_gordon.form_factor(s, a).real + 2, s)
        return change - 2, error

    def density(s):
        rho, error = spoil(sinh_gordon.spectral_density(s, a) + perturbative.four_particle_density(s, 2), s)
        return rho, np.where(s > 300, np.inf, error)

    result = bootstrap(form_factor, density)
    assert_covers(result, sinh_gordon.form_factor(S, a))
    assert np.median(result.phase_error(S)) < 5 * noise


def test_data_without_crossing_symmetry_inflate_the_errors():
    """The singlet channel of the O(N) model crosses into other channels, so no ansatz can fit it."""
    with pytest.warns(AccuracyWarning, match="contradict"):
        result = bootstrap(*exact_data(large_n, 10))
    assert result.inflation > 3
    assert_covers(result, large_n.form_factor(S, 10))


@pytest.mark.parametrize(
    ("density", "cause"),
    [
        (lambda s: (s * np.nan, 0), "finite"),
        (lambda s: (s + 1j, 0), "real"),
        (lambda s: (s, -1), "negative"),
        (lambda s: (s, np.nan), "NaN"),
        (lambda s: (s[:3], 0), "each"),
        (lambda s: (0 * s, 1), "nowhere positive"),
    ],
)
def test_bad_data_are_named(density, cause):
    with pytest.raises(InputError, match=cause):
        bootstrap(lambda s: (-2, 0), density)
