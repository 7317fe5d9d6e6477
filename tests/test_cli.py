"""The contract of the command line: its commands, flags, columns, streams and exit statuses."""

import csv
import json
import os
import shlex
import subprocess
import sys
import types
import warnings

import numpy as np
import pytest

from lct_nb import AccuracyWarning, Phi4, Result, __version__
from lct_nb.app import cli
from lct_nb.app._commands import queries
from lct_nb.model.jobs import Runner
from lct_nb.model.results import Settings
from lct_nb.theories.phi4 import PHI4

pytestmark = pytest.mark.filterwarnings("default::lct_nb.AccuracyWarning")
LCT = [sys.executable, "-c", "import sys; from lct_nb.app.cli import main; sys.exit(main())"]
COMMANDS = (
    "spectrum gap bound-states correlator spectral-density form-factor phase-shift"
    " scattering-states residue euclidean run figures cache critical benchmark"
    " masses resonances fock partons"
).split()


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path_factory.getbasetemp() / "cli-cache"))


@pytest.fixture
def lct(capsys):
    def call(line):
        status = cli.main(shlex.split(line))
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def rows(lct):
    def call(line):
        status, out, err = lct(f"{line} --format json")
        assert status == 0, err
        assert all(line.startswith("Warning: ") and ".py" not in line for line in err.splitlines())
        return json.loads(out)

    return call


def column(rows, name):
    return np.array([row[name] for row in rows])


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples_that_parse(lct, command):
    status, out, _ = lct(f"{command} --help")
    examples = [line.split()[1:] for line in out.partition("Examples:")[2].splitlines() if "  lct " in line]
    assert status == 0 and out.isascii() and len(examples) >= 2
    for name, *words in examples:
        assert name == (command or name)
        if "--help" not in words:
            cli._lct.commands[name].make_context(name, words)


def test_version_and_bare_call(lct):
    assert lct("--version") == (0, f"lct {__version__}\n", "")
    assert lct("") == lct("--help")
    assert set(cli._lct.commands) == set(COMMANDS)


@pytest.mark.parametrize("method", ["", "--method paper", "--raw"])
@pytest.mark.parametrize(
    ("command", "columns"),
    [
        ("spectrum", "coupling dmax sector level m2"),
        ("gap", "coupling mass error"),
        ("correlator --s -1", "coupling s re im error"),
        ("spectral-density --s 6", "coupling s rho error c"),
        ("form-factor --s -1", "coupling s re im error"),
    ],
)
def test_columns(rows, command, columns, method):
    (row,) = rows(f"{command} --coupling 3 --dmax 14 {method}")
    assert list(row) == columns.split()


def test_phase_shift_is_repulsive_and_its_budget_adds_up(rows):
    (row,) = rows("phase-shift --coupling 3 --dmax 14 --s 8 --budget")
    assert list(row)[:4] == ["coupling", "s", "delta", "error"]
    assert row["delta"] == pytest.approx(-np.arctan(3 / (4 * np.sqrt(8 * 4))), abs=0.03)  # the tree level
    assert sum(list(row.values())[4:]) == pytest.approx(row["error"])


def test_rows_keep_the_order_given_and_every_digit(rows):
    found = rows("form-factor --coupling 6,1,6 --s -1,-10 --s=-3:-2:1 --dmax 8 --raw")
    points = [-1, -10, -3, -2]
    assert [(row["coupling"], row["s"]) for row in found] == [(c, s) for c in (6, 1, 6) for s in points]
    assert (
        column(found, "re")[:4].tolist() == Phi4(6, 8, method="raw").form_factor(points).value.real.tolist()
    )
    assert {row["error"] for row in found} == {None}


def test_the_formats_agree(lct, rows):
    request = "spectrum --coupling 0,6 --dmax 6 --sector even --levels 2 --nmax 2"
    found = rows(request)
    assert column(found, "level").tolist() == [1, 2, 1, 2]
    assert column(found, "m2")[2:].tolist() == Phi4(6, 6, 2).truncation().levels("even", 2).tolist()
    as_csv = csv.DictReader(lct(f"{request} --format csv")[1].splitlines())
    assert [float(row["m2"]) for row in as_csv] == column(found, "m2").tolist()
    header, *lines = map(str.split, lct(request)[1].splitlines())
    assert header == list(found[0])
    assert [float(line[-1]) for line in lines] == pytest.approx(column(found, "m2"), rel=1e-9)


@pytest.mark.parametrize("request_", ["spectrum", "gap --method paper"])
def test_couplings_share_one_sweep(rows, monkeypatch, request_):
    sweeps, run = [], Runner.__call__
    monkeypatch.setattr(Runner, "__call__", lambda self, jobs, *a: sweeps.append(jobs) or run(self, jobs, *a))
    rows(f"{request_} --coupling 1,3 --dmax 12")
    assert [{job.hamiltonian.coupling for job in jobs} for jobs in sweeps] == [{1, 3}]


def test_the_raw_density_is_a_staircase(rows):
    found = rows("spectral-density --coupling 0 --dmax 2 --s 5.9,6.1 --raw")  # one pole, at 6
    assert [(row["rho"], row["error"]) for row in found] == [(None, 0), (None, 0)]
    assert column(found, "c") == pytest.approx([0, 1])


def test_a_pole_file_keeps_its_own_units(rows, tmp_path):
    poles, mass, s = Phi4(0, 24).truncation().poles("phi^2"), 2.5, np.array([5.0, 8, 20])
    table = [f"{mu2 * mass**2:.17g};{7 * w:.17g}" for mu2, w in zip(poles.mu2, poles.weight, strict=True)]
    path = tmp_path / "mes pôles.csv"
    path.write_text("\n".join(["MU2;Weight", *table]).replace(".", ","), encoding="utf-16")
    request = f"spectral-density --poles '{path}' --mass {mass} --s 5,8,20"
    found, mu2 = rows(request), s * mass**2
    assert list(found[0]) == ["coupling", "s", "rho", "error", "c"] and found[0]["coupling"] is None
    assert column(found, "rho") == pytest.approx(7 / (np.pi * np.sqrt(mu2 * (mu2 - 4 * mass**2))), rel=0.01)
    assert column(found, "c") == pytest.approx(14 / np.pi * np.arccosh(np.sqrt(s) / 2), rel=0.01)
    assert column(rows(f"{request} --raw"), "c") == pytest.approx(7 * poles.c_function(s))


def test_a_bound_state_in_a_pole_file_is_reported(lct, tmp_path):
    poles = Phi4(0, 24).truncation().poles("phi^2")
    path = tmp_path / "poles.txt"
    np.savetxt(path, [(3, 0.5), *zip(poles.mu2, poles.weight, strict=True)], header="mu2 weight")
    status, out, err = lct(f"spectral-density --poles {path} --mass 1 --s 3.5 --format json")
    assert status == 0 and json.loads(out)[0]["c"] == 0.5 and "1 pole(s) below the threshold" in err


def test_phi_squared_is_theta_in_the_free_theory(rows):
    request = "spectral-density --coupling 0 --dmax 24 --s 5,10"
    theta = column(rows(f"{request} --method paper"), "rho")
    assert column(rows(f"{request} --operator phi^2"), "rho") == pytest.approx(theta, rel=0.01)


def test_cache_shows_and_clears(rows, tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    (tmp_path / "notes.txt").write_text("mine")
    rows("spectrum --coupling 1,2 --dmax 6")
    assert [(row["kind"], row["entries"]) for row in rows("cache")] == [("levels", 2), ("total", 2)]
    assert rows("cache clear") == [{"folder": str(tmp_path), "removed": 2}]
    assert rows("cache show")[0]["bytes"] == 0 and (tmp_path / "notes.txt").exists()


def test_progress_goes_to_standard_error(lct, tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    _, out, err = lct("spectrum --coupling 1,2 --dmax 6 --format json --progress")
    assert len(json.loads(out)) == 2 and "0/2" in err


def test_a_scheduler_gives_the_same_levels(rows, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    request = "spectrum --coupling 1,6 --dmax 10"
    here = column(rows(request), "m2")
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    with distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        there = column(rows(f"{request} --scheduler {cluster.scheduler_address}"), "m2")
        assert cluster.scheduler.n_tasks == 2
    assert there == pytest.approx(here, abs=1e-10)


def test_flags_reach_figures_critical_and_benchmark(rows, monkeypatch):
    calls = []

    def provide(module, function, answer, **constants):
        record = lambda *args, **settings: calls.append((args, settings)) or answer  # noqa: E731
        monkeypatch.setitem(sys.modules, module, types.SimpleNamespace(**{function: record}, **constants))

    result = Result("coupling", None, 23.0, {"form": 0.5}, Settings(23.0, 20, None, "best"))
    provide("lct_nb.app.figures", "make_figures", ["a/SDFree.png"], FIGURES=("SDFree", "Table1"))
    provide("lct_nb.model.critical", "critical_coupling", {"odd": result})
    provide("lct_nb.app.benchmark", "benchmark", [{"seconds": 1}], PARTS=("gap", "product"))
    local = {"executor": None, "progress": False}

    assert rows("figures sdfree --out a --coupling 1,3") == [{"file": "a/SDFree.png"}]
    (names, out), settings = calls.pop()
    assert (names, str(out)) == (["SDFree"], "a")
    assert settings == {"dmax": None, "couplings": [1, 3], "overwrite": False, **local}
    assert rows("critical --dmax 20 --budget") == [
        {"estimate": "odd", "coupling": 23, "error": 0.5, "error_form": 0.5}
    ]
    assert calls.pop() == ((20, None), {"theory": PHI4, **local})
    assert rows("benchmark product --dmax 20:30:10") == [{"seconds": 1}]
    assert calls.pop() == ((["product"], [20, 30]), {})
    assert column(rows("figures --list"), "name").tolist() == ["SDFree", "Table1"] and not calls


@pytest.mark.parametrize(
    ("failure", "status", "cause"),
    [(KeyboardInterrupt(), 130, ""), (MemoryError(), 1, "memory"), (KeyError("x"), 1, "LCT_DEBUG")],
)
def test_warnings_and_failures_are_single_lines(lct, monkeypatch, failure, status, cause):
    def fail(*_):
        warnings.warn("weak\ndata", AccuracyWarning, stacklevel=1)
        warnings.warn("weak\ndata", AccuracyWarning, stacklevel=1)
        raise failure

    monkeypatch.setattr(queries, "prepare", fail)
    found, out, err = lct("gap --coupling 1")
    warning, *messages = err.splitlines()
    assert (found, out, warning) == (status, "", "Warning: weak data")
    assert len(messages) == bool(cause) and cause in err


def test_a_cached_answer_loads_no_heavy_library_and_a_closed_pipe_is_quiet(rows):
    request = "form-factor --coupling 3 --dmax 14 --s -1"
    rows(request)
    reader, writer = os.pipe()
    os.close(reader)
    command = [LCT[0], "-X", "importtime", *LCT[1:], *request.split()]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    lines = [line for line in done.stderr.splitlines() if not line.startswith("Warning: ")]
    assert done.returncode == 0 and all(line.startswith("import time:") for line in lines)
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "numpy" in loaded and not loaded & {"matplotlib", "papermill", "numba", "clarabel"}
