"""The core on Hilbert spaces that it was not built for: no shared keys, and no borrowed powers."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from lct_nb import AccuracyWarning, Model, Phi4, Theory, prepare
from lct_nb.core._hamiltonian import Hamiltonian
from lct_nb.core._jobs import Levels, Moments
from lct_nb.core._runner import Runner
from lct_nb.solvers._solver import Solver


@dataclass(frozen=True)
class Tower(Hamiltonian):
    """The levels n² (mass + dmax^-power)."""

    mass: object = 1.0
    power: float = 1.0

    def diagonal(self):
        return np.arange(1, self.dmax + 1) ** 2 * (np.sum(self.mass) + self.dmax**-self.power)

    def size(self):
        return self.dmax

    def apply(self, x):
        return self.diagonal() * x

    def starts(self, count):
        return np.random.default_rng(1).normal(size=(count, self.dmax))

    def source(self, operator):
        return np.full(self.dmax, float(operator))


class Twin(Tower):
    def diagonal(self):
        return 2 * super().diagonal()


def test_every_parameter_and_the_class_are_in_the_key():
    towers = [Tower(20, None, "odd", mass) for mass in (1.0, 2.0, (1.0, 2.0), 1 + 1e-9)]
    towers += [Tower(20, None, "odd", power=np.inf), Twin(20, None, "odd")]
    for _ in range(2):  # The second time, from the cache.
        for tower, found in zip(towers, Runner()([Levels(each, 2) for each in towers]), strict=True):
            assert found["m2"] == pytest.approx(tower.diagonal()[:2], rel=1e-10)
    assert pickle.loads(pickle.dumps(towers[2])).key() == towers[2].key()


def test_a_parameter_cannot_hide_from_the_key():
    with pytest.raises(TypeError, match="must be dataclass fields"):
        type("Hidden", (Tower,), {"__init__": lambda self, mass: None})

    @dataclass(frozen=True)
    class Clashing(Tower):
        count: int = 3

    with pytest.raises(TypeError, match="both have the fields"):
        Levels(Clashing(20, None, "odd")).key()


def test_the_moments_of_any_hamiltonian():
    tower = Tower(60, None, "odd")
    for operator, found in zip((1, 3), Runner()([Moments(tower, 1), Moments(tower, 3)]), strict=True):
        for n in range(-1, 12):
            exact = operator**2 * np.sum(tower.diagonal() ** -n)
            assert found["weight"] @ found["mu2"] ** -n == pytest.approx(exact, rel=1e-7)


class TowerSolver(Solver):
    def count(self):
        return self.dmax

    def matrix(self, coupling):
        return np.diag(Tower(self.dmax, None, "odd", self.theory.mass, self.theory.power).diagonal())

    source = particle = None


@dataclass(frozen=True)
class TowerTheory(Theory):
    mass: float = 1.0
    power: float = 1.0

    def term(self, n, coupling):
        return coupling * (n == 4)

    def solver(self, dmax, sector, nmax=None):
        return TowerSolver(self, dmax, sector, nmax)


def test_a_solver_of_ones_own_is_keyed_by_all_that_it_can_read():
    class Edited(TowerTheory):
        extra = 1

    for mass in (1.0, 2.0):
        found = Model(TowerTheory(mass, 2), 1, 20, method="raw").mass.value
        assert found == pytest.approx((mass + 1 / 400) ** 0.5, rel=1e-12)
    before, Edited.extra = Edited()._key(1.0), 2
    assert Edited()._key(1.0) != before


@pytest.mark.parametrize("coupling", [0, 1, 15])
@pytest.mark.parametrize("power", [0.5, 1, 2, 3.5])
def test_another_solver_converges_with_its_own_power(power, coupling):
    mass = Model(TowerTheory(1.0, power), coupling, 40).mass
    assert abs(mass.value - 1) <= mass.error < 1e-3 and not mass.warnings


def test_another_solver_without_a_limit_says_so():
    with pytest.warns(AccuracyWarning, match="no limit"):
        _ = Model(TowerTheory(1.0, -0.5), 1, 40).mass


def test_a_default_density_takes_two_batches_and_few_solvers(monkeypatch, tmp_path):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    batches, solvers, run, build = [], [], Runner.__call__, Solver.__init__
    monkeypatch.setattr(
        Runner, "__call__", lambda self, jobs, *a: batches.append(jobs) or run(self, jobs, *a)
    )
    monkeypatch.setattr(Solver, "__init__", lambda *a: solvers.append(a) or build(*a))
    Phi4(6, 16).spectral_density(8)
    assert [len(jobs) for jobs in batches] == [5, 11] and len(solvers) <= 30
    prepare(models := [Phi4(coupling, 16) for coupling in (1, 2)])
    models[1].spectral_density(8)
    assert [len(jobs) for jobs in batches[2:]] == [10, 22]
