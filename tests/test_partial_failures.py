"""One bad coupling or point costs only its own rows."""

import json
import pickle
import re
import shlex
from concurrent.futures import BrokenExecutor, Executor

import numpy as np
import pytest

from lct_nb import ComputationError, InputError, Phi4, prepare
from lct_nb.app.cli import main
from lct_nb.model.method import RawMethod
from lct_nb.runtime._failures import at_good_points, noting, survivors
from lct_nb.runtime.cache import Cache

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


@pytest.fixture
def lct(capsys):
    """The status, the rows and the lines of error."""

    def call(line):
        status = main(shlex.split(f"{line} --dmax 14 --format json"))
        out, err = capsys.readouterr()
        return status, out and json.loads(out), [x for x in err.splitlines() if not x.startswith("Note: ")]

    return call


@pytest.mark.parametrize(
    ("line", "good", "bad", "named"),
    [
        *(
            (f"{command} --coupling", "3,1", "50", "coupling 50 is past the critical point")
            for command in (
                *("gap", "gap --raw", "gap --method paper", "bound-states --raw", "scattering-states"),
                *("correlator --s -1", "spectral-density --s 8", "form-factor --s -1", "phase-shift --s 8"),
                *("residue", "euclidean --x 1"),
            )
        ),
        ("gap --term 6=60 --coupling", "-4,8", "-12", "coupling -12 has no stable vacuum: .*deeper minimum"),
        ("gap --coupling", "3,1", "-1", "coupling -1: .*unbounded below"),
        ("gap --theory sine-gordon --coupling", "5,2", "13", "coupling 13: .*no breather"),
        ("gap --strength", "10,3", "5000", "strength 5000 is more than"),
        ("gap --equal-time", "0.1,0.1", "50", "g 50: "),
        (
            "spectrum --theory bullough-dodd --sector odd --levels 2 --coupling",
            "0,0",
            "1",
            "coupling 1: .*mixes",
        ),
        ("form-factor --coupling 4 --term 3=2 --s", "-1,5", "1", "coupling 4, s = 1: .*pole"),
        ("phase-shift --coupling 4 --term 3=2 --s", "5,6", "10,12", "coupling 4, s = 10, 12: .*elastic"),
        ("correlator --theory qcd --colours inf --quark-mass 1 --s", "-1,0.5", "900", ".* s = 900: "),
        ("partons --theory qcd --colours inf --quark-mass 0 --moments", "1,2", "-1", ".* n = -1: .*diverges"),
        ("fock --coupling", "3,1", "50", "coupling 50 is past"),
        ("correlator --coupling 4 --term 3=2 --s", "-1,5", "1", "coupling 4, s = 1: .*pole"),
        ("correlator --coupling 0 --s", "-1,5", "4", "coupling 0, s = 4: .*diverges"),
        ("correlator --coupling 1 --operator phi --s", "-1,5", "1", "coupling 1, s = 1: "),
        ("correlator --coupling 1 --operator phi --raw --s", "-1,5", "1", "coupling 1, s = 1: .*pole"),
        ("correlator --coupling 1 --operator phi --method paper --s", "-1,2", "5", "coupling 1, s = 5: "),
    ],
)
def test_the_other_rows_are_printed(lct, line, good, bad, named):
    status, rows, (error,) = lct(f"{line} {good.replace(',', f',{bad},')}")
    assert status == 1 and re.match(f"Error: {named}", error), error
    status, expected, _ = lct(f"{line} {good}")
    assert status == 0 and rows == expected


def test_when_nothing_is_left(lct):
    status, rows, errors = lct("gap --coupling 50,-1,60")
    assert (status, rows) == (1, "")
    assert sorted(error.split()[2].strip(":") for error in errors) == ["-1", "50", "60"]
    assert lct("gap --coupling -1,-2")[0] == lct("correlator --coupling 0 --s 4")[0] == 2


@pytest.mark.parametrize("command", ["gap", "gap --raw", "gap --method paper", "scattering-states"])
@pytest.mark.parametrize("theory", ["--coupling -12 --term 6=60", "--coupling 20 --term 3=12"])
def test_an_attraction_is_not_called_a_critical_point(lct, command, theory):
    (error,) = lct(f"{command} {theory}")[2]
    assert "no stable vacuum" in error and "critical" not in error and "equal-time" not in error


@pytest.mark.parametrize("line", ["--coupling -8.3", "--coupling -8.65 --raw"])
@pytest.mark.parametrize("command", ["bound-states", "correlator --s -1"])
def test_an_even_level_may_lose_the_vacuum_first(lct, command, line):
    status, rows, errors = lct(f"{command} --term 6=60 {line}")
    assert (status, rows) == (1, "") and "no stable vacuum" in errors[-1]


def test_a_fault_of_ours_costs_only_its_coupling(lct, monkeypatch):
    mass = RawMethod.mass
    monkeypatch.delenv("LCT_DEBUG", raising=False)
    monkeypatch.setattr(RawMethod, "mass", lambda self: 1 / self.settings.coupling and mass(self))
    status, rows, (error,) = lct("gap --raw --coupling 1,0,3")
    assert (status, len(rows)) == (1, 2) and error.startswith(
        "Error: coupling 0: a fault in lct itself (Zero"
    )


def test_the_main_job_writes_the_other_points_and_couplings(lct, tmp_path):
    status, rows, errors = lct(f"run --coupling 90,4 --term 3=2 --s -1,1,5 --out {tmp_path}")
    assert status == 1 and [row["coupling"] for row in rows] == [4] and "coupling 90" in errors[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["coupling-4", "lct-record.json"]
    table = np.genfromtxt(tmp_path / "coupling-4/form-factor.csv", delimiter=",", names=True)
    assert table["re"] + 1j * table["im"] == pytest.approx(
        Phi4(4, 14, terms={3: 2}).form_factor([-1, 5]).value
    )
    assert "form factor at s = 1 " in (tmp_path / "lct-record.json").read_text()


def test_a_figure_keeps_its_other_couplings(lct, tmp_path):
    status, rows, (error,) = lct(f"figures Table1 --coupling 1,50,3 --out {tmp_path}")
    assert status == 1 and len(rows) == 3 and "coupling 50" in error
    assert np.genfromtxt(tmp_path / "Table1.csv", delimiter=",", names=True)["coupling"].tolist() == [1, 3]


def test_prepare_finishes_the_others_before_it_raises(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    with pytest.raises(ComputationError, match="coupling 50") as caught:
        prepare([Phi4(coupling, 12) for coupling in (50, 1, 60, 3)], "form-factor")
    assert "coupling 60" in caught.value.__notes__[0]
    stored = len(Cache().entries())
    assert Phi4(1, 12).form_factor(-1) > Phi4(3, 12).form_factor(-1) and len(Cache().entries()) == stored


def test_lost_workers_end_the_sweep_at_once():
    class Broken(Executor):
        calls = 0

        def submit(self, *_):
            self.calls += 1
            raise BrokenExecutor

    executor = Broken()
    with pytest.raises(ComputationError, match="lost its workers"):
        prepare([Phi4(coupling, 12, executor=executor) for coupling in (1.25, 1.5, 1.75)], "gap")
    assert executor.calls == 1


def test_an_error_lists_its_points():
    with pytest.raises(InputError) as caught:
        Phi4(4, 14, terms={3: 2}).phase_shift([5, 10, 12])
    assert pickle.loads(pickle.dumps(caught.value)).points.tolist() == [10, 12]


@pytest.mark.parametrize("seed", range(20))
def test_exactly_the_bad_parts_are_lost(seed):
    random = np.random.default_rng(seed)
    parts = random.permutation(random.integers(2, 30)).tolist()
    bad = set(random.choice(parts[1:], random.integers(len(parts))).tolist())

    def work(batch):
        if found := bad.intersection(batch):
            raise ComputationError("bad", points=min(found))
        return list(batch)

    with noting() as losses:
        assert survivors(parts, work, str) == [x for x in parts if x not in bad] and set(losses.parts) == bad
    with noting() as losses:
        assert at_good_points(work, parts, "x") == [x for x in parts if x not in bad]
        assert set(losses.parts) == {f"x {x}" for x in bad}
