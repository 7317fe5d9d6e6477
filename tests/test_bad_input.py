"""Bad input gets the same answer from the command line, from Python and from papermill."""

import json
import re
import shlex

import numpy as np
import pytest
from jupyter_core.utils import run_sync

from lct_nb import ComputationError, InputError, Phi4
from lct_nb.app._runs import notebooks
from lct_nb.app.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
STATUS = {InputError: 2, ComputationError: 1}
METHODS = ["best", "paper", "raw"]


@pytest.fixture(scope="module", autouse=True)
def cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LCT_CACHE", str(tmp_path_factory.getbasetemp() / "cli-cache"))
        yield


@pytest.fixture(scope="module")
def kernel(cache):
    with notebooks._kernel() as manager:
        yield manager


@pytest.fixture
def papermill(kernel, tmp_path):
    """Runs the main notebook with no check but its own, in a kernel that outlives a failure."""

    def run(**parameters):
        run_sync(notebooks._reset)(kernel, tmp_path, False)
        notebooks._execute(kernel, notebooks.shipped_notebooks()["main"], parameters)

    return run


@pytest.fixture
def refused(capsys):
    def check(line, kind, cause):
        status = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert (status, out) == (STATUS[kind], "")
        assert re.fullmatch(f"Error: .*({cause}).*\n", err), err

    return check


@pytest.fixture
def rows(capsys):
    def call(line):
        assert main(shlex.split(f"{line} --format json")) == 0
        return json.loads(capsys.readouterr().out)

    return call


@pytest.mark.parametrize(
    ("settings", "kind", "cause"),
    [
        ({"coupling": -1}, InputError, "coupling must not be negative"),
        ({"coupling": float("nan")}, InputError, "coupling must be finite"),
        ({"coupling": float("inf")}, InputError, "coupling must be finite"),
        ({"coupling": "[]"}, InputError, "coupling (is empty|must be a number)"),
        ({"coupling": 50}, ComputationError, "past the critical point"),
        ({"dmax": 0}, InputError, "dmax must be at least 1"),
        ({"dmax": 1}, InputError, "too small to extrapolate|sector empty"),
        ({"dmax": 2}, InputError, "too small to extrapolate"),
        ({"dmax": 2.5}, InputError, "dmax must be a whole number"),
        ({"dmax": 10**6}, InputError, "the largest dmax that fits"),
        ({"dmax": 1, "method": "raw"}, InputError, "leaves the even sector empty"),
        ({"nmax": 0}, InputError, "nmax must be at least 1"),
        ({"nmax": 1}, InputError, "leaves the even sector empty"),
        ({"method": "exact"}, InputError, "method must be one of"),
    ],
    ids=str,
)
def test_bad_settings(refused, papermill, tmp_path, settings, kind, cause):
    settings = {"coupling": 3, "dmax": 14} | settings
    flags = " ".join(f"--{name} {value}" for name, value in settings.items())
    refused(f"spectral-density --s 6 {flags}", kind, cause)
    refused(f"run --out {tmp_path / 'out'} {flags}", kind, cause)
    with pytest.raises(kind, match=cause):
        Phi4(**settings).c_function(6)
    with pytest.raises(kind, match=cause):
        papermill(**settings)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"copuling": 3}, "did you mean coupling"),
        ({"coupling": "[3, 6]"}, "takes one coupling, not 2"),
        ({"overwrite": "perhaps"}, "overwrite must be one of"),
    ],
    ids=str,
)
def test_bad_papermill_parameters(papermill, parameters, cause):
    with pytest.raises(InputError, match=cause):
        papermill(dmax=4, method="raw", **parameters)


def test_papermill_overwrites_nothing_unasked(papermill, tmp_path):
    (tmp_path / "gap.csv").write_text("mine")
    with pytest.raises(InputError, match="already holds gap.csv"):
        papermill(dmax=4, method="raw", out=".", overwrite="false")
    with pytest.raises(InputError, match="it is a file"):
        papermill(dmax=4, method="raw", out="gap.csv/below")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("command", "s", "method", "cause"),
    [
        ("correlator", "", "best", "s is empty"),
        ("correlator", "1:0:1", "best", "is empty"),
        ("correlator", "nan", "best", "s must be finite"),
        ("spectral-density", "1e300", "best", "s must lie"),
        ("form-factor", "-1,6", "raw", "only for s <= 0"),
        ("phase-shift", "8", "raw", "no smooth phase shift"),
        *(("phase-shift", s, "best", "only for 4 < s < 16") for s in ("0", "4", "8,16", "1e12", "-1e12")),
    ],
)
def test_bad_points_are_refused_before_any_work(refused, monkeypatch, tmp_path, command, s, method, cause):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    refused(f"{command} --coupling 1,3 --dmax 14 --s '{s}' --method {method}", InputError, cause)
    with pytest.raises(InputError, match=cause):
        getattr(Phi4(3, 14, method=method), command.replace("-", "_"))(s)
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("gaps", "No such command"),
        ("gap", "--coupling is missing"),
        ("gap --coupling", "requires an argument"),
        ("gap --copuling 1", "No such option"),
        ("gap --coupling 1 6", "extra argument"),
        ("gap --coupling 1 --raw --method paper", "--raw and --method"),
        ("gap --coupling 1 --format xml", "format must be one of"),
        ("gap --coupling 1 --scheduler ''", "scheduler must be an address"),
        ("correlator --coupling 1", "Missing option '--s'"),
        ("spectrum --coupling 1 --sector both", "sector must be one of"),
        ("spectrum --coupling 1 --levels 0", "levels must be at least 1"),
        ("spectrum --coupling 1 --dmax 5 --levels 1000000", "more than the 4 states"),
        ("spectrum --coupling 1 --sector even --nmax 1", "even sector empty"),
        ("spectrum --coupling 1 --dmax 1e6 --levels 2", "the largest dmax that fits"),
        ("spectral-density --s 6 --poles absent.csv", "needs --mass"),
        ("spectral-density --s 6 --poles absent.csv --mass 1", "cannot read absent.csv"),
        ("spectral-density --s 6 --poles absent.csv --mass -1", "mass must be positive"),
        ("spectral-density --s 6 --poles absent.csv --mass 1 --dmax 40", "--poles and --dmax"),
        ("spectral-density --s 6 --coupling 1 --mass 1", "--mass belongs with --poles"),
        ("spectral-density --s 6 --coupling 1 --operator T", "a power such as phi"),
        ("euclidean --x 1,0 --coupling 1", "x must be positive"),
        ("residue --coupling 1 --operator phi^0", "at least 1"),
        ("residue --coupling 1 --operator phi^5 --dmax 14", "needs dmax >= 15"),
        ("gap --equal-time -1", "must not be negative"),
        ("gap --equal-time 1 --strength 3", "--equal-time and --strength"),
        ("gap --equal-time 1 --term 6=1", "only plain phi4"),
        ("run --coupling 1 --out ''", "output folder is empty"),
        ("figures SDFre", "must be one of .*SDFree"),
        ("cache empty", "must be one of show, clear"),
    ],
)
def test_bad_usage(refused, line, cause):
    refused(line, InputError, cause)


def test_more_levels_than_states(refused):
    refused("spectrum --coupling 1 --dmax 5 --levels 5", InputError, "more than the 4 states")
    with pytest.raises(InputError, match="more than the 4 states"):
        Phi4(1, 5).truncation().levels("odd", 5)


def test_s_on_a_pole(refused):
    refused("correlator --coupling 0 --dmax 2 --s 6 --raw", InputError, "lies on a pole")
    with pytest.raises(InputError, match="lies on a pole"):
        Phi4(0, 2, method="raw").correlator(6)


def test_only_the_spectrum_goes_past_the_critical_point(rows, refused):
    assert rows("spectrum --coupling 50 --dmax 12")[0]["m2"] < 0
    for command in ("gap", "correlator --s -1", "form-factor --s -1", "gap --raw", "phase-shift --s 8"):
        refused(f"{command} --coupling 50 --dmax 12", ComputationError, "50 is past the critical point")


def test_the_smallest_truncations_hold_one_particle(rows):
    for dmax in (1, 2):
        assert rows(f"gap --coupling 6 --dmax {dmax} --raw")[0]["mass"] == pytest.approx(1)
        assert rows(f"form-factor --coupling 6 --dmax {dmax} --raw --s -3")[0]["re"] == pytest.approx(-2)


@pytest.mark.parametrize("method", METHODS)
def test_zero_coupling_is_the_free_theory(rows, method):
    flags = f"--coupling 0 --dmax 14 --method {method}"
    assert rows(f"gap {flags}")[0]["mass"] == pytest.approx(1, abs=1e-9)
    assert rows(f"form-factor --s -7 {flags}")[0]["re"] == pytest.approx(-2, abs=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_an_odd_dmax_lies_near_its_neighbour(rows, method):
    odd, even = (rows(f"gap --coupling 3 --dmax {dmax} --method {method}")[0]["mass"] for dmax in (13, 14))
    assert odd == pytest.approx(even, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_special_points_have_finite_answers(rows, method):
    flags, theory = f"--coupling 3 --dmax 14 --method {method}", Phi4(3, 14, method=method)
    points = "0,-1e12,4,1e12"
    correlator = rows(f"correlator --s {points} {flags}")
    assert [row["im"] for row in correlator] == theory.correlator(points).value.imag.tolist()
    assert correlator[0]["im"] == 0
    assert correlator[1]["im"] == pytest.approx(-1e12 / (12 * np.pi), rel=1e-2)

    density = rows(f"spectral-density --s {points} {flags}")
    assert [row["c"] for row in density] == pytest.approx([0, 0, 0, 1], abs=0.02)
    assert [row["rho"] for row in density[:3]] == 3 * [None if method == "raw" else 0]

    F = rows(f"form-factor --s {'0,-1e12' if method == 'raw' else points} {flags}")
    assert F[0]["re"] == pytest.approx(-2, abs=1e-9) and all(np.isfinite(row["re"]) for row in F)
