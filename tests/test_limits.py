"""The extrapolation and the fit of a density, on made-up data that belong to no theory."""

import numpy as np
import pytest

from lct_nb import InputError
from lct_nb.densities._density import fit_density, moments, separate_poles
from lct_nb.extrapolation._limits import given_powers, measured_power
from lct_nb.stages.spectral_density.correlator import Poles

SIZES = np.arange(12.0, 21, 2)


def miss_and_error(flow, column):
    found = flow.limit(column[:, None], 1e-14).budgeted()
    return abs(found.value[0] - 1), found.error[0]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("power", [0.3, 0.5, 1, 1.5, 2, 3, 4.5, 8])
def test_a_pure_power_is_measured(power, sign):
    m2 = 1 + sign * 0.1 * (12 / SIZES) ** power
    flow = measured_power(SIZES, m2, 1e-14)
    miss, error = miss_and_error(flow, m2)
    assert flow.settles and flow.exponent == pytest.approx(power, abs=1e-4) and miss <= error < 1e-4


def test_a_measured_power_covers_corrections_of_any_kind():
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        power, offset, second = rng.uniform(0.5, 4), rng.uniform(-3, 3), rng.uniform(-0.2, 0.2)
        x = 12 / (SIZES + offset)
        m2 = 1 + rng.choice([-0.1, 0.1]) * x**power * (1 + second * x ** rng.uniform(0.7, 2))
        miss, error = miss_and_error(measured_power(SIZES, m2, 1e-14), m2)
        covered.append(miss / error)
    assert max(covered) < 1


@pytest.mark.parametrize("m2", [np.log(SIZES), 9 - SIZES**0.5, 1 + (-1) ** (SIZES / 2) / SIZES])
def test_levels_without_a_power_say_so(m2):
    flow = measured_power(SIZES, m2, 1e-14)
    assert not flow.settles and miss_and_error(flow, m2)[1] > np.ptp(m2)


def test_a_flat_level_leaves_other_observables_an_error():
    flow = measured_power(SIZES, np.ones(5), 1e-14)
    miss, error = miss_and_error(flow, 1 + 1 / SIZES)
    assert flow.settles and flow.mass(1e-14).error < 1e-14 and miss < error


@pytest.mark.parametrize("gap", [0, 1e-13, 1e-7, 1e-3])
def test_two_powers_that_meet_become_a_logarithm(gap):
    m2 = 1 + (np.log(SIZES) - 1) / SIZES**2 + 2 / SIZES**3
    miss, error = miss_and_error(given_powers(SIZES, m2, [2 + gap, 3, 2]), m2)
    assert miss < 1e-12 + 1e-3 * gap and miss < error


@pytest.mark.parametrize("count", [3, 4, 5, 6])
def test_given_powers_take_any_number_of_sizes(count):
    sizes = np.arange(20.0 - 2 * count, 20, 2)
    m2 = 1 + (sizes + 0.5) ** -1.3
    miss, error = miss_and_error(given_powers(sizes, m2, [1.3, 2.3, 3.3]), m2)
    assert miss < error


@pytest.mark.parametrize(
    "sizes, powers", [(SIZES, []), (SIZES, [0, 2]), (SIZES, [2, 2, 2]), (SIZES[::-1], [2]), (SIZES[:2], [2])]
)
def test_bad_sizes_and_powers_are_refused(sizes, powers):
    with pytest.raises(InputError):
        given_powers(sizes, 1 + 1 / sizes, powers)


@pytest.mark.filterwarnings("error::lct_nb.AccuracyWarning")
@pytest.mark.parametrize("threshold, falloff", [(4, 0), (6.3, 1), (9, 2)])
def test_a_density_is_found_from_its_moments(threshold, falloff):
    def f(s):
        return (1 - threshold / s) * (1 + 2 / s) / s**falloff

    def truncation(size):
        s = threshold * np.cosh(np.arange(2 / size, 25, 4 / size) / 2) ** 2
        return Poles([1, *s], [0.5, *f(s) * (1 + np.log(s) / (size + 3) ** 2) * 4 / (np.pi * size)])

    flow = given_powers(SIZES, np.ones(5), [2, 3])
    spectrum = separate_poles(flow, [*map(truncation, SIZES)], threshold, 1e-10)
    data = moments(flow, spectrum.rest, threshold, 1e-9, falloff)
    density = fit_density(data, spectrum.poles, threshold, falloff, name="a test")
    s = threshold * np.array([1.2, 2, 5, 20])
    rho = density.density(s)
    assert (abs(rho.value - f(s) / (np.pi * np.sqrt(s * (s - threshold)))) < rho.error).all()
    assert (rho.error < 0.1 * rho.value).all() and density.integral(np.array(2.0)).value == pytest.approx(0.5)
