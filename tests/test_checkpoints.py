"""A job that is stopped part-way resumes from its checkpoint, with less work and the same answer."""

import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from lct_nb.core._hamiltonian import release
from lct_nb.core._runner import batched
from lct_nb.engine.mass_operator import Hamiltonian
from lct_nb.model._strength import dial_job
from lct_nb.model.jobs import Levels, LowPoles, Particle, SpreadPoles
from lct_nb.runtime import _checkpoints
from lct_nb.runtime.cache import Cache
from lct_nb.runtime.sweep import sweep
from lct_nb.solvers._bosons import _recent
from lct_nb.theories.sinh_gordon import SinhGordonTheory

LEVEL = Levels(18, None, 20.0, "odd")


@pytest.fixture
def run(monkeypatch, tmp_path):
    """`run(job, stop)` gives the result and the number of products, or is interrupted at product `stop`."""
    state = {}

    def counted(apply):
        def product(*args, **options):
            state["products"] += 1
            if state["products"] == state["stop"]:
                raise KeyboardInterrupt
            return apply(*args, **options)

        return product

    def run(job, stop=None):
        release()
        _recent.clear()
        state.update(products=0, stop=stop)
        cache = Cache(tmp_path)
        cache.path(job.key()).unlink(missing_ok=True)
        if stop is None:
            return sweep([job], cache=cache)[0], state["products"]
        monkeypatch.setattr(_checkpoints, "_INTERVAL", 0)
        with pytest.raises(KeyboardInterrupt):
            sweep([job], cache=cache)
        monkeypatch.setattr(_checkpoints, "_INTERVAL", 60)
        (path,) = tmp_path.glob("*.checkpoint")
        return path

    monkeypatch.setattr(Hamiltonian, "multiply", counted(Hamiltonian.multiply))
    return run


def moments(found):
    return [found["weight"] @ found["mu2"] ** -n for n in range(-1, 12)]


@pytest.mark.parametrize(
    ("job", "answer"),
    [
        (LEVEL, lambda found: found["m2"]),
        (
            Particle(18, None, 20.0, gap=0.3),
            lambda found: [found["coupling"].item(), *found["contracted"].ravel()],
        ),
        (dial_job(60.0, 18, None), lambda found: [found["coupling"].item(), found["m2"].item()]),
        (LowPoles(24, None, 6.0, "even"), moments),
        (
            SpreadPoles(24, None, 6.0, "even", points=(-3.0,)),
            lambda found: [*moments(found), *found["change"]],
        ),
    ],
)
def test_a_stopped_job_resumes(run, tmp_path, job, answer):
    whole, products = run(job)
    run(job, stop=3 * products // 4)
    resumed, rest = run(job)
    assert rest < 0.55 * products
    assert answer(resumed) == pytest.approx(answer(whole), rel=1e-7, abs=1e-10)
    assert [path.suffix for path in tmp_path.iterdir()] == [".npz"]


def test_a_nest_resumes_and_a_lone_job_does_not_take_up_its_vectors(run):
    window = [LowPoles(dmax, None, 6.0, "even") for dmax in (26, 25, 24)]
    alone, products = run(window[0])
    run(batched(window)[window[0]], stop=3 * products // 4)
    resumed, rest = run(batched(window)[window[0]])
    assert rest < 0.8 * products and moments(resumed) == pytest.approx(moments(alone), rel=1e-8, abs=0)
    run(batched(window)[window[0]], stop=3 * products // 4)
    again, count = run(window[0])
    assert count == products and moments(again) == moments(alone)


def test_a_potential_resumes_at_any_cap(run):
    job = Levels(16, None, 4.0, "odd", theory=SinhGordonTheory())
    whole, products = run(job)
    for stop in (products // 2, products - 2):
        run(job, stop)
        resumed, rest = run(job)
        assert rest < products and resumed["m2"] == pytest.approx(whole["m2"], abs=1e-10)


@pytest.mark.parametrize(
    "job", [Levels(24, None, 4.0, "odd"), LowPoles(24, None, 4.0, "even")], ids=["level", "moments"]
)
def test_a_checkpoint_that_names_its_cap_resumes(run, job):
    job = replace(job, theory=SinhGordonTheory())
    whole, products = run(job)
    with np.load(path := run(job, stop=products - 3)) as stored:
        header, arrays = (
            json.loads(stored["header.json"]),
            {name: stored[name] for name in stored if "header" not in name},
        )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "header.json", json.dumps(header | {"arrays": [f"cap-12-{name}" for name in arrays]})
        )
        for name, array in arrays.items():
            with archive.open(f"cap-12-{name}.npy", "w") as member:
                np.save(member, array)
    resumed, rest = run(job)
    assert rest < 0.6 * products
    name = "m2" if "m2" in whole else "mu2"
    assert resumed[name][0] == pytest.approx(whole[name][0], abs=1e-8)


def test_excited_levels_resume(run):
    job = Levels(24, None, 6.0, "odd", 2)
    whole, products = run(job)
    run(job, stop=products - 10)
    resumed, rest = run(job)
    assert rest < products - 20 and resumed["m2"] == pytest.approx(whole["m2"], abs=1e-9)


@pytest.mark.parametrize("damage", ["cut", "flipped", "empty"])
def test_a_damaged_checkpoint_is_reported_and_dropped(run, damage):
    whole, products = run(LEVEL)
    path = run(LEVEL, stop=20)
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes({"cut": data[:1000], "flipped": data, "empty": b""}[damage])
    with pytest.warns(RuntimeWarning, match="damaged"):
        again, count = run(LEVEL)
    assert count == products and again["m2"] == whole["m2"] and not path.exists()


def test_clearing_takes_our_checkpoints_and_leaves_newer_ones(run, tmp_path):
    path = run(LEVEL, stop=20)
    with np.load(path) as stored:
        header = json.loads(stored["header.json"])
        assert header["format"] == 1 and stored[header["arrays"][0]].shape[0] == 1
    assert Cache(tmp_path).clear() == 0 and not path.exists()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", json.dumps({"format": 2}))
    newer = path.read_bytes()
    run(LEVEL, stop=20)
    run(LEVEL)
    assert Cache(tmp_path).clear() == 1 and path.read_bytes() == newer


def test_a_job_goes_on_where_no_checkpoint_can_be_written(monkeypatch, tmp_path):
    monkeypatch.setattr(_checkpoints, "_INTERVAL", 0)
    (tmp_path / "file").write_text("")
    with pytest.warns(RuntimeWarning, match="cannot write the checkpoint") as caught:
        found = _checkpoints.run_resumably(LEVEL.run, LEVEL.key(), Cache(tmp_path / "file" / "cache"))
    assert len(caught) == 1 and 0 < found["m2"] < 1
