"""The equal-time series against the truncation's own."""

import numpy as np
import pytest

from lct_nb.base import InputError
from lct_nb.checks.perturbation import particle_series
from lct_nb.exact import equal_time


def test_the_mapped_series_is_that_of_the_truncation_through_the_eighth_order():
    """Each order converges like 1/K² times powers of ln K. At K = 30 the eighth is still 6% off."""
    sizes = np.arange(20, 31, 2)
    table = np.array([particle_series(int(k), order=7).m2 for k in sizes]) * (6 / np.pi) ** np.arange(9)
    x = sizes[-1] / sizes
    columns = [x**0, *(x**2 * np.log(x) ** power for power in range(4)), x**3]
    limits, mapped = np.linalg.solve(np.column_stack(columns), table)[0], equal_time.lightcone_series()
    assert limits[:8] == pytest.approx(mapped[:8], rel=3e-4, abs=1e-9)
    assert limits[8] == pytest.approx(mapped[8], rel=3e-3)


def test_the_coupling_turns_over():
    (end, error), strengths = equal_time.end_point(), (30, 60, 120)
    below, near, beyond = (equal_time.coupling(strength)[0] for strength in strengths)
    assert max(below, beyond) + error < near <= end


def test_the_sums_refuse_what_they_cannot_reach():
    with pytest.raises(InputError, match="no theory"):
        equal_time.mass(18)
    with pytest.raises(InputError, match="strengths from"):
        equal_time.coupling(1e3)
