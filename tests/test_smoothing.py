"""Smoothing other poles: thresholds, reach and errors, against the phase space of free particles."""

import io
import json
import warnings
from math import factorial

import numpy as np
import pytest

from lct_nb import AccuracyWarning, InputError, Phi4, SineGordon, Truncation
from lct_nb.app.cli import main
from lct_nb.model.smoothing import smooth_operator, smooth_poles

FIVE = [4.1, 4.8, 6.5, 11, 30], [0.3, 0.25, 0.2, 0.15, 0.1]
pytestmark = pytest.mark.filterwarnings("error::lct_nb.AccuracyWarning")


def phase_space(n, s):
    """That of n particles, by adding one at a time to the invariant mass t of the others."""
    if n == 2:
        return 1 / (2 * np.pi * np.sqrt(s * (s - 4)))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    angle, root, low = (nodes + 1) * np.pi / 2, np.sqrt(s)[..., None], (n - 1) ** 2
    t = low + ((root - 1) ** 2 - low) * np.sin(angle / 2) ** 2
    return phase_space(n - 1, t) * np.sqrt((t - low) / ((root + 1) ** 2 - t)) @ weights / 4


@pytest.mark.parametrize("coupling", [0.0, 0.001])
@pytest.mark.parametrize("n", [3, 4, 5])
def test_a_power_sets_in_at_its_own_threshold(n, coupling):
    curve = smooth_operator(Truncation(coupling, 24), f"phi^{n}")
    s = n**2 + np.array([1.0, 5, 20])
    rho, exact = curve.spectral_density(s), factorial(n) * phase_space(n, s)
    assert (abs(rho.value - exact) < 3 * rho.error + 2 * coupling * exact).all()
    assert rho.value == pytest.approx(exact, rel=0.03)
    assert curve.spectral_density(n**2 - 1).value <= 0.01 * coupling**2


@pytest.mark.parametrize("power", [-2, 0, 2])
def test_the_error_covers_the_truth_beyond_the_poles(power):
    mu2, weight = Truncation(0.0, 25).poles("phi^2")
    s = np.array([1e3, 1e4, 1e6])
    with warnings.catch_warnings(action="ignore"):
        curve = smooth_poles(mu2, weight * mu2**power)
    with pytest.warns(AccuracyWarning, match="the poles end"):
        rho, c = curve.spectral_density(s), curve.c_function(s)
    assert (rho.value >= 0).all() and (abs(rho.value - 2 * phase_space(2, s) * s**power) < rho.error).all()
    if power == 0:
        assert (abs(c.value - 2 / np.pi * np.arccosh(np.sqrt(s) / 2)) < c.error).all()


def test_a_threshold_far_below_the_poles_is_reported():
    poles = Truncation(0.0, 24).poles("phi^5")
    with pytest.warns(AccuracyWarning) as caught:
        smooth_poles(*poles)
    assert any("no weight lies between" in str(warning.message) for warning in caught)
    assert smooth_poles(*poles, threshold=25).spectral_density(26).value == pytest.approx(4.045e-3, rel=0.03)


def test_the_threshold_follows_the_theory():
    with warnings.catch_warnings(action="ignore"):  # These truncations are too small to smooth well.
        assert smooth_operator(Phi4(0, 12, terms={6: 20}).truncation(), "phi^4").threshold == 4
        assert smooth_operator(Phi4(3, 12, terms={3: 0.5}).truncation(), "phi^3").threshold == 4
        curve = smooth_operator(SineGordon(4, 16).truncation(), "phi^3")
    # In sine-Gordon theory the second breather has the mass 2 cos(pi xi / 2), with xi = b / (8 pi - b).
    breather = 2 * np.cos(np.pi / 2 * 4 / (8 * np.pi - 4))
    assert curve.threshold == pytest.approx((1 + breather) ** 2, abs=0.03)


def test_rounding_errors_and_units_do_not_matter():
    mu2, weight = np.array([[0, 7, *FIVE[0]], [0, -3e-19, *FIVE[1]]], dtype=complex)
    rho = smooth_poles(9 * mu2, weight, mass=3).spectral_density(8)
    assert 9 * rho.value == pytest.approx(smooth_poles(*FIVE).spectral_density(8).value, rel=1e-8)


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ((FIVE[0], FIVE[1][1:]), "of one length"),
        ((FIVE[0], [np.nan] * 5), "finite"),
        ((FIVE[0], [1, 1, -1, 1, 1]), "index 2: weight must not be negative"),
        ((*FIVE, 0), "mass must be positive"),
        ((*FIVE, 2), "at least 4 poles"),
    ],
)
def test_bad_poles_are_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        smooth_poles(*arguments)


def test_poles_come_from_standard_input(monkeypatch, capsys):
    text = "w E2\n" + "".join(f"{weight} {mu2}\n" for mu2, weight in zip(*FIVE, strict=True))
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    assert main("spectral-density --poles - --columns E2,w --mass 1 --s 8 --format json".split()) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)[0]["rho"] == pytest.approx(0.0437724, abs=5e-8) and not err
