"""Naming a theory by its strength: negative ones, and the check of the memory that comes first."""

import pytest

from lct_nb import ComputationError, InputError, LargeN, Phi4, SinhGordon
from lct_nb.app.cli import main
from lct_nb.core import _jobs
from lct_nb.model._strength import Dialled, dial_job
from lct_nb.solvers._solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


@pytest.mark.parametrize("method", ["best", "paper", "raw"])
@pytest.mark.parametrize("strength", [-1e-3, -3])
def test_a_negative_strength_names_the_theory_of_its_coupling(strength, method):
    model = Phi4(strength=strength, dmax=14, method=method, terms={6: 60})
    assert model.coupling / model.mass**2 == pytest.approx(strength, rel=1e-8)
    direct = Phi4(model.coupling, 14, method=method, terms={6: 60}).mass
    assert model.mass.value == pytest.approx(direct.value, abs=direct.error if method == "best" else 1e-9)


@pytest.mark.parametrize("kind", [Phi4, SinhGordon, LargeN])
def test_a_negative_strength_needs_a_theory(kind):
    with pytest.raises(InputError, match="strength must not be negative"):
        kind(strength=-3)


@pytest.mark.parametrize("dial", ["own", "general"])
@pytest.mark.parametrize(("m2", "rate"), [(0.9, 0), (0, 1 / 5), (0, -1 / 3)])
def test_dialling_from_a_guess_of_zero(dial, m2, rate):
    solver = Phi4(1, terms={6: 60}).theory.solver(10, "odd")
    coupling, level, _ = (type(solver) if dial == "own" else Solver).dial(solver, m2, guess=0, rate=rate)
    assert (coupling < 0) == (rate < 0) and level == pytest.approx(m2 + rate * coupling, abs=1e-9)
    assert Phi4(coupling, terms={6: 60}).truncation(10).m2 == pytest.approx(level, abs=1e-9)


@pytest.fixture
def room_to_dial_only(monkeypatch):
    job = dial_job(20.0, 50, None)
    room = _jobs.INTERPRETER + job.hamiltonian.memory(job.demand()) + 1
    monkeypatch.setattr(_jobs, "available_memory", lambda: room)
    monkeypatch.setattr(Dialled, "compute", lambda _: pytest.fail("the dialling has started"))


@pytest.mark.parametrize("label", ["--strength 20", "--equal-time 0.5"])
@pytest.mark.parametrize(
    "command",
    [
        *("spectral-density --s 8", "form-factor --s -1", "correlator --s -1 --operator phi", "residue"),
        *("phase-shift --s 8", "bound-states", "euclidean --x 1", "masses", "resonances", "fock"),
        *("spectrum --levels 9", "scattering-states", "run"),
    ],
)
def test_too_large_a_truncation_is_refused_before_dialling(
    room_to_dial_only, capsys, monkeypatch, tmp_path, command, label
):
    monkeypatch.chdir(tmp_path)
    assert main(f"{command} {label} --dmax 50".split()) == 1 and "GB of memory" in capsys.readouterr().err


def test_so_it_is_in_python(room_to_dial_only):
    for name in ("correlator", "spectral_density", "c_function", "form_factor", "phase_shift"):
        with pytest.raises(ComputationError, match="GB of memory"):
            getattr(Phi4(strength=20, dmax=50), name)(8)
