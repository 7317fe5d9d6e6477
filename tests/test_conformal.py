import mpmath
import numpy as np
import pytest

from lct_nb.base import InputError
from lct_nb.numerics.conformal import X_of_s, X_of_w, rho_of_w, s_of_X, s_of_z, w_of_rho, w_of_X, z_of_s


@pytest.mark.parametrize("s", [-1e300, -1e12, -3, -1e-12, 0, 1e-12, 4 - 1e-12, 4, 4 + 1e-12, 17, 1e12, 1e300])
def test_z_keeps_every_digit_of_both_parts(s):
    with mpmath.workdps(400):
        root = mpmath.conj(mpmath.sqrt(4 - mpmath.mpf(s)))
        exact = complex((2 - root) / (2 + root))
    z = z_of_s(s)
    assert z.real == pytest.approx(exact.real, rel=1e-14, abs=0)
    assert z.imag == pytest.approx(exact.imag, rel=1e-14, abs=0)


@pytest.mark.parametrize("s", [-1e300, -1e12, -3, -1e-12, 0])
def test_momentum_ratio_keeps_every_digit(s):
    with mpmath.workdps(700):
        b = 1 - mpmath.mpf(s) / 2
        assert X_of_s(s) == pytest.approx(float(b - mpmath.sqrt(b * b - 1)), rel=1e-14, abs=0)


def test_round_trips_keep_the_shape():
    s = -np.geomspace(1e-3, 1e6, 12).reshape(3, 4)
    X = X_of_s(s)
    for back, start in [(s_of_X(X), s), (s_of_z(z_of_s(-s)), -s), (X_of_w(w_of_rho(rho_of_w(w_of_X(X)))), X)]:
        assert back.shape == start.shape
        np.testing.assert_allclose(back, start, rtol=1e-11)


@pytest.mark.parametrize(
    "function, value",
    [(z_of_s, v) for v in (np.nan, np.inf, complex(0, np.inf), "four", None, [[1], [1, 2]])]
    + [(X_of_s, 1), (s_of_X, 0), (w_of_X, 1.5), (s_of_z, -1), (X_of_w, 0)],
)
def test_points_outside_the_domain_are_refused(function, value):
    with pytest.raises(InputError):
        function(value)
