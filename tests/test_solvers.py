"""The search for levels where it is hard, and the seam between a theory and its solver."""

import numpy as np
import pytest
from scipy.linalg import eigvalsh

from lct_nb import Model, Theory
from lct_nb.engine import _search
from lct_nb.engine._few_particles import FewParticles
from lct_nb.engine.mass_operator import Hamiltonian
from lct_nb.model._strength import dial_job
from lct_nb.model.jobs import Levels, LowPoles, Runner, SpreadPoles, Waves
from lct_nb.solvers._solver import Solver
from lct_nb.theories.bullough_dodd import BulloughDoddTheory
from lct_nb.theories.phi4 import PHI4, Phi4Theory
from lct_nb.theories.sinh_gordon import SineGordonTheory, SinhGordonTheory


def dense(solver, coupling):
    return np.linalg.eigvalsh(solver.matrix(coupling))


@pytest.mark.parametrize(
    ("terms", "coupling", "dmax"),
    [({20: 1e12}, 0, 16), ({20: 1e12}, 0, 23), ({16: 1e9}, 6, 18), ({}, 200, 20)],
)
def test_a_level_that_the_bare_state_hardly_touches_is_found(terms, coupling, dmax):
    solver = Phi4Theory(tuple(terms.items())).solver(dmax, "odd")
    exact = dense(solver, coupling)
    assert exact[0] < -100 and solver.levels(coupling, 1) == pytest.approx(exact[:1], rel=1e-9)
    assert solver.levels(coupling, 2) == pytest.approx(exact[:2], rel=1e-9)


@pytest.mark.parametrize(("power", "g", "dmax"), [(18, 1e9, 21), (16, 2.8e8, 20)])
def test_a_high_power_is_felt_beyond_the_cap(monkeypatch, power, g, dmax):
    """The first joins two particles to sixteen, and to none between. The second hides a level."""
    solver = Phi4Theory(((power, g),)).solver(dmax, "even")
    monkeypatch.setattr(_search, "_first_dense", lambda *_: 4)  # as in a large truncation
    assert solver.levels(0, 2) == pytest.approx(dense(solver, 0)[:2], abs=1e-9)


@pytest.mark.parametrize(
    ("coupling", "dmax", "count"), [(4 * np.pi, 20, 1), (8, 19, 2), (5, 19, 8), (1, 19, 8)]
)
def test_steep_levels_against_the_dense_inverse(coupling, dmax, count):
    """The largest eigenvalues of 1/M² keep their digits, however large M² gets."""
    solver = BulloughDoddTheory().solver(dmax, "all")
    matrix = solver.matrix(coupling)
    exact = 1 / eigvalsh(np.eye(len(matrix)), matrix)[::-1]
    assert solver.levels(coupling, count) == pytest.approx(exact[:count], abs=2e-8)


@pytest.mark.parametrize(
    ("theory", "coupling", "ceiling"),
    [(PHI4, 12, 20), (SineGordonTheory(), 5, 14), (SineGordonTheory(), 5, 9), (PHI4, 1, 3)],
)
def test_all_levels_below_a_ceiling(monkeypatch, theory, coupling, ceiling):
    monkeypatch.setattr(_search, "_MOST_DENSE", 100)  # as in a large truncation
    solver = theory.solver(20, "even")
    exact = FewParticles(solver.states.hamiltonian, coupling, 20).levels
    levels, states = solver.levels_below(coupling, ceiling, 1e-5)
    assert levels == pytest.approx(exact[exact < ceiling], abs=1e-6)
    assert np.allclose(states @ states.T, np.eye(len(levels)))


def test_the_standing_wave_of_a_level():
    """Its components are those of the dense eigenvector between explicit primaries."""
    cut = Model(PHI4, 6, 12).truncation()
    pairs = [i for i, primary in enumerate(cut.primaries("even")) if primary.particles == 2]
    found = Runner()([Waves(12, None, 6.0, "even", probes=(2,))])[0]
    assert abs(found["pairs"][1]) == pytest.approx(abs(np.linalg.eigh(cut.matrix("even"))[1][pairs, 1]))
    assert found["overlaps"][:, 0] ** 2 == pytest.approx(cut.poles("phi^2").weight, rel=1e-6, abs=1e-12)


def test_two_spellings_take_the_same_steps():
    class Mine(Theory):
        def term(self, n, coupling):
            return coupling * (n == 4)

    solvers = [theory.solver(24, "odd") for theory in (PHI4, Mine(), Phi4Theory(((6, 1e-9),)))]
    ours, mine, nearly = (solver.levels(16, 1)[0] for solver in solvers)
    assert ours == mine and abs(nearly - ours) < 1e-10
    assert solvers[0].states.hamiltonian.products == solvers[1].states.hamiltonian.products


@pytest.mark.parametrize("theory", [PHI4, SinhGordonTheory()], ids=str)
@pytest.mark.parametrize("strength", [1e-3, 5.0, 12.0])
def test_dialling_to_a_strength(theory, strength):
    found = dial_job(strength, 14, None, theory).run()
    solver, coupling = theory.solver(14, "odd"), float(found["coupling"])
    below, here, above = (dense(solver, coupling + step)[0] for step in (-5e-4, 0, 5e-4))
    assert found["m2"] == pytest.approx(here, abs=1e-11) and coupling == pytest.approx(
        strength * here, abs=1e-10
    )
    assert found["slope"] == pytest.approx((above - below) / 1e-3, abs=1e-6)


def test_an_odd_term_is_refused_within_one_parity():
    solver = Phi4Theory(((3, 1.0),)).solver(8, "odd")
    with pytest.raises(ValueError, match="mixes the parities"):
        Hamiltonian(solver.space, solver.theory.terms).apply(solver.space.lowest(), 1.0)


class Ladder(Solver):
    """A Hilbert space with no partitions in it, whose lowest level is 1 - coupling/100 + 1/dmax²."""

    def count(self):
        return self.dmax

    def matrix(self, coupling):
        return np.diag((1 + np.arange(self.dmax)) ** 2 - coupling / 100 + self.dmax**-2.0)

    def source(self, operator):
        return np.full(self.dmax, self.dmax**-0.5)

    def particle(self, coupling, gap, operator):
        raise NotImplementedError


class LadderTheory(Theory):
    def term(self, n, coupling):
        return coupling * (n == 4)

    def solver(self, dmax, sector, nmax=None):
        return Ladder(self, dmax, sector, nmax)


def test_the_jobs_run_on_another_hilbert_space():
    theory = LadderTheory()
    asked = [Levels(300, None, 1.0, "odd", 2, theory=theory), dial_job(25.0, 10, None, theory)]
    asked += [kind(30, None, 1.0, "even", theory=theory) for kind in (LowPoles, SpreadPoles)]
    levels, dialled, *poles = Runner()(asked)
    assert levels["m2"] == pytest.approx(np.array([0.99, 3.99]) + 300**-2.0)
    assert dialled["coupling"] == pytest.approx(1.01 / 0.05) and dialled["slope"] == pytest.approx(-0.01)
    assert all(found["weight"] == pytest.approx(np.full(30, 1 / 30)) for found in poles)
    assert Model(theory, 1.0, 40).mass.value == pytest.approx(0.99**0.5, abs=1e-4)
