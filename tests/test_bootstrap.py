"""The bootstrap on data from models whose S-matrix is known."""

from pathlib import Path

import numpy as np
import pytest

from lct_nb import AccuracyWarning, InputError, Phi4
from lct_nb.bootstrap._bootstrap import Scattering, _data, bootstrap
from lct_nb.bootstrap._unitarity import UnitarityProgram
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
    assert result.phase_error(S).max() < 0.2


def test_errors_that_are_far_too_small_are_inflated_to_the_right_size():
    rng = np.random.default_rng(2)

    def density(s):
        return sinh_gordon.spectral_density(s, 0.9) * rng.uniform(0.995, 1.005, len(s)), 0

    with pytest.warns(AccuracyWarning, match="contradict"):
        result = bootstrap(exact_data(sinh_gordon, 0.9)[0], density)
    assert_covers(result, sinh_gordon.form_factor(S, 0.9))
    assert result.phase_error(S).max() < 0.03


@pytest.mark.parametrize("a", [1e-5, 3e-3])
def test_the_fit_finds_a_tiny_phase(a):
    best, slack = UnitarityProgram(*_data(*exact_data(sinh_gordon, a))).fit()
    assert np.angle(best.s_matrix(S)) / 2 == pytest.approx(sinh_gordon.phase_shift(S, a), rel=1e-3)
    assert np.mean(slack**2) < 1


def test_the_phase_at_a_tiny_coupling_is_that_of_two_loops():
    s = np.array([4.1, 8, 15])
    delta, exact = Phi4(0.001, 16).phase_shift(s), perturbative.phase_shift(s, 0.001)
    assert (abs(delta.value - exact) < delta.error).all() and (delta.error < 1e-5).all()
    assert delta.value == pytest.approx(exact, rel=0.01)


def test_errors_of_many_sizes_do_not_stall_the_solver():
    """Here they span three decades. Watson's theorem gives the phase without the bootstrap."""
    theory = Phi4(14, 20)
    delta = theory.phase_shift(8)
    assert (
        delta.value == pytest.approx(np.angle(-theory.form_factor(8).value), abs=0.05) and delta.error < 0.3
    )


def test_arrays_of_the_first_format_keep_their_meaning():
    """Version 0.1.0 wrote them for exact sinh-Gordon data with a = 0.8, beside what it made of them."""
    with np.load(Path(__file__).parent / "data/scattering-format-1.npz") as file:
        old = dict(file)
    result, s = Scattering.from_arrays(Scattering.from_arrays(old).to_arrays()), old["s"]
    assert result.phase_shift(s) == pytest.approx(old["delta"], abs=1e-12)
    assert result.phase_error(s) == pytest.approx(old["error"], abs=1e-12)
    assert result.form_factor(s) == pytest.approx(old["F"], abs=1e-12)
    assert result.form_factor_error(s) == pytest.approx(old["F_error"], abs=1e-12)
    with pytest.raises(InputError, match="format 3"):
        Scattering.from_arrays(old | {"format": np.array(3.0)})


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
