"""Fock probabilities and parton distributions, against exact results and direct integrals."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import beta as euler_beta
from scipy.special import gammaln

from lct_nb import BulloughDodd, InputError, Phi4, SineGordon, SinhGordon
from lct_nb.exact._operators import sinh_gordon_at_zero, sinh_gordon_residue
from lct_nb.particles._partons import Distribution

with (Path(__file__).parent / "data" / "reference" / "partons.csv").open() as file:
    REFERENCE = list(csv.DictReader(list(file)[1:]))
pytestmark = pytest.mark.filterwarnings("ignore:the error of f exceeds")


@pytest.mark.parametrize(("dmax", "coupling"), [(8, 6), (20, 6), (40, 14)])
def test_single_truncations(dmax, coupling):
    model = Phi4(coupling, dmax, method="raw")
    fock, moments = model.fock(), model.partons(moments=range(4))
    found = {f"p{x.s:g}": x.value for x in fock} | {f"x{x.s:g}": x.value for x in moments}
    rows = [row for row in REFERENCE if int(row["dmax"]) == dmax]
    assert len(rows) == 7 and fock.error is None
    assert [found[row["quantity"]] for row in rows] == pytest.approx(
        [float(x["value"]) for x in rows], abs=1e-9
    )


@pytest.mark.parametrize("coupling", [1, 6, 15])
def test_sinh_gordon(coupling):
    model = SinhGordon(coupling, dmax=22)
    lone, (inverse, momentum) = model.fock()[0], model.partons(moments=[-1, 1])
    assert lone.s == 1 and abs(lone.value - sinh_gordon_residue(coupling)) < min(lone.error, 1e-5)
    assert abs(inverse.value - slope_of_the_gap(model)) < min(inverse.error, 1e-5)
    assert momentum.value == pytest.approx(1, abs=1e-12)


def slope_of_the_gap(model):
    """⟨Σ1/x⟩ is the derivative of m² by the coefficient of φ²/2.

    At equal time that is F(0)/2. The new term also lowers ⟨cosh bφ⟩, which the lightcone holds fixed.
    """
    b2 = model.coupling
    return sinh_gordon_at_zero(2, b2) / 2 + model.theory.exact(b2).mass ** 2 * b2 / (8 * np.pi + b2)


def test_weak_coupling():
    def exact(x):
        def integrand(y):
            return 1 / (x * y * (1 - x - y) * (1 / x + 1 / y + 1 / (1 - x - y) - 1) ** 2)

        return 0.01**2 / (32 * np.pi**2) * quad(integrand, 0, 1 - x, epsabs=0, limit=200)[0]

    x = np.array([1e-4, 1e-3, 0.01, 0.03, *np.arange(1, 10) / 10, 0.99, 0.999])
    truth = np.array([exact(each) for each in x])
    for dmax in (14, 20, 28):
        f = Phi4(0.01, dmax).partons(x)
        assert (abs(f.value - truth) < f.error + 2e-3 * truth).all()  # The next order is 1e-3.
    assert (f.error < 0.04 * truth)[4:-2].all()


@pytest.mark.parametrize(
    ("make", "particle"),
    [
        (lambda dmax: Phi4(10, dmax), {}),
        (lambda dmax: SineGordon(4, dmax), {"sector": "even"}),
        (lambda dmax: SineGordon(4, dmax), {"sector": "odd", "level": 2}),
        (lambda dmax: BulloughDodd(3, dmax - 2), {}),
    ],
)
def test_a_larger_truncation_stays_within_the_error(make, particle):
    x = np.linspace(0.02, 0.98, 49)
    small, large = (make(dmax).partons(x, **particle) for dmax in (18, 20))
    assert (abs(small.value - large.value) <= small.error + 1e-6).all()
    assert large.error.sum() < small.error.sum()


def test_the_curve_holds_the_momentum_that_the_lone_parton_leaves():
    model, (t, weights) = SineGordon(4, dmax=20), np.polynomial.legendre.leggauss(200)
    x = (1 + t) / 2
    for sector, level, partons in (("odd", 1, 1), ("even", 1, 2), ("odd", 2, 3)):
        f, fock = model.partons(x, sector=sector, level=level), model.fock(sector, level)
        assert fock.s[fock.value.argmax()] == partons
        assert weights / 2 @ (x * f.value) == pytest.approx(fock.value[fock.s > 1].sum(), rel=1e-3)
        assert model.partons(moments=0, sector=sector, level=level).value == pytest.approx(
            fock.s @ fock.value, rel=1e-3
        )


@pytest.mark.parametrize("beta", [0, 0.13, 0.5, 0.9])
@pytest.mark.parametrize("rest", [0.7, 12.0, 400.0])
def test_the_lowest_mode_has_a_beta_distribution(beta, rest):
    """Momenta with gamma distributions have fractions with a beta distribution."""
    a, x, n = 2 * beta + 1, np.array([1e-3, 0.2, 0.5]), np.array([-0.5, 0, 1, 7.5])
    found = Distribution(beta, [((a + rest) / 2, np.diag([3.0, 0, 0]))])
    assert found.at(x) == pytest.approx(
        3 * x ** (a - 1) * (1 - x) ** (rest - 1) / euler_beta(a, rest), rel=1e-10
    )
    logs = gammaln(a + n) - gammaln(a) - gammaln(a + rest + n) + gammaln(a + rest)
    assert found.moments(n) == pytest.approx(3 * np.exp(logs), rel=1e-10)


def test_shapes_and_arguments():
    model = Phi4(6, dmax=16)
    assert (
        model.partons([[0.1, 0.2], [0.3, 0.4]]).error.shape == (2, 2)
        and type(model.partons(0.5).value) is float
    )
    assert model.partons(0.3, parton="phi").value == pytest.approx(model.partons("0.1:0.5:0.1").value[2])
    for wrong in (
        {},
        {"x": 0.5, "moments": 1},
        {"x": 0.5, "parton": "quark"},
        {"x": 0.5, "sector": "baryon"},
    ):
        pytest.raises(InputError, model.partons, **wrong)
    assert Phi4(0, dmax=16).partons(0.5).value == 0
