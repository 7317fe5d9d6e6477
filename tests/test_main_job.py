"""`lct run` and the notebook behind it."""

import csv
import json
import signal
import subprocess
import sys
import time

import nbformat
import pytest

from lct_nb import AccuracyWarning, ComputationError, Model, Phi4, __version__, covariance, load
from lct_nb.app._runs.notebooks import shipped_notebooks
from lct_nb.app.cli import main
from lct_nb.app.main_job import FILES, _fill_cache
from lct_nb.runtime.cache import Cache

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path_factory.getbasetemp() / "cli-cache"))


def table(folder, name):
    return list(csv.DictReader((folder / f"{name}.csv").read_text().splitlines()))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_writes_everything_and_its_notebook_computes_no_truncation(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path / "cache"))
    theory = Phi4(3, 13)
    _fill_cache([theory])
    entries = Cache().entries()
    out = tmp_path / "mes résultats"
    folder = out / "coupling-3"
    folder.mkdir(parents=True)
    (folder / "notes.txt").write_text("mine")
    (folder / "gap.csv").write_text("earlier")
    request = ["run", "--coupling", "3", "--dmax", "13", "--out", str(out), "--format", "json"]

    before = contents(out)
    assert main(request) == 2 and "already holds coupling-3/gap.csv" in capsys.readouterr().err
    assert contents(out) == before

    assert main([*request, "--overwrite"]) == 0
    (row,) = json.loads(capsys.readouterr().out)
    assert row == {
        "coupling": 3,
        "mass": theory.mass.value,
        "error": theory.mass.error,
        "folder": str(folder),
    }
    assert {path.name for path in folder.iterdir()} == {*FILES, "main.ipynb", "lct-record.json", "notes.txt"}
    assert [entry.key["kind"] for entry in Cache().entries() if entry not in entries] == []

    (record,) = json.loads((folder / "lct-record.json").read_text())["runs"]
    assert record["version"] == __version__
    assert record["settings"] == {
        "coupling": 3,
        "dmax": 13,
        "nmax": None,
        "method": "best",
        "terms": {"4": 3},
    }
    *_, latest = json.loads((out / "lct-record.json").read_text())["runs"]
    assert latest["settings"]["terms"] == {"coupling-3": {"4": 3}}
    saved = load(folder / "results.json")
    assert saved["mass"] == theory.mass and saved["bound_states"] == ()
    for name in ("correlator", "spectral-density", "form-factor", "phase-shift"):
        errors = [float(row["error"]) for row in table(folder, name)]
        assert list(saved[name.replace("-", "_")].error) == pytest.approx(errors, rel=1e-6)
    F = saved["form_factor"][::50]
    assert covariance(F, saved["mass"]) == pytest.approx(
        covariance(theory.form_factor(F.s), theory.mass), 1e-3
    )
    assert float(table(folder, "gap")[0]["mass"]) == theory.mass.value
    assert {row["sector"] for row in table(folder, "spectrum") if row["dmax"] == "13"} == {"odd", "even"}
    for name in ("correlator", "spectral-density", "form-factor", "phase-shift"):
        for row in table(folder, name):
            parts = [float(cell) for column, cell in row.items() if column.startswith("error_") and cell]
            assert sum(parts) == pytest.approx(float(row["error"]))
    cells = nbformat.read(folder / "main.ipynb", 4).cells
    assert sum("image/png" in o.get("data", {}) for cell in cells for o in cell.get("outputs", [])) == 6


def test_plain_papermill_with_the_raw_method_and_a_list_as_a_string(tmp_path):
    parameters = "-p coupling [6] -p dmax 5 -p method raw".split()
    command = [sys.executable, "-m", "papermill", shipped_notebooks()["main"], "done.ipynb", *parameters]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    folder = tmp_path / "results" / "coupling-6"
    assert {path.name for path in folder.iterdir()} == {*FILES, "lct-record.json"}
    assert float(table(folder, "gap")[0]["mass"]) == pytest.approx(Phi4(6, 5, method="raw").mass.value)
    assert {row["delta"] for row in table(folder, "phase-shift")} == {""}
    assert "no phase shift:** the raw method has no smooth" in (tmp_path / "done.ipynb").read_text("utf-8")


def test_the_rest_is_written_if_the_bootstrap_fails(tmp_path, monkeypatch):
    import matplotlib

    def fail(*_):
        raise ComputationError("the solver gave up")

    monkeypatch.setattr(Model, "phase_shift", fail)
    namespace = {}
    with matplotlib.rc_context(), pytest.warns(AccuracyWarning, match="no phase shift.*the solver gave up"):
        for cell in nbformat.read(shipped_notebooks()["main"], 4).cells:
            if cell.cell_type == "code":
                exec(cell.source, namespace)
            if "parameters" in cell.metadata.get("tags", []):
                namespace.update(coupling=3, dmax=14, out=str(tmp_path))
    assert {path.name for path in tmp_path.iterdir()} == {*FILES, "lct-record.json"}
    assert float(table(tmp_path, "spectral-density")[10]["rho"]) > 0


def test_a_bad_folder_is_refused_before_any_work(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path / "cache"))
    (tmp_path / "file").write_text("mine")
    assert main(["run", "--coupling", "3", "--dmax", "14", "--out", str(tmp_path / "file" / "below")]) == 2
    assert "it is a file" in capsys.readouterr().err and not Cache().entries()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_leaves_nothing(tmp_path):
    program = (
        "import signal, sys; from lct_nb.app.cli import main;"
        " signal.signal(signal.SIGINT, signal.default_int_handler); sys.exit(main())"
    )
    command = [sys.executable, "-c", program, *"run --coupling 3 --dmax 14".split()]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not any(tmp_path.glob("results/.lct-stage-*/coupling-3")):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        assert process.communicate() == (b"", b"") and process.returncode == 130
    assert not any(tmp_path.iterdir())
