"""The compiled kernels: other processors, a broken cache of compiled code, and shortcuts."""

import errno
import importlib.util
import os
import subprocess
import sys
import threading

import numpy as np
import pytest
from numba import njit
from numba.core.caching import IndexDataCacheFile

from lct_nb import ComputationError
from lct_nb.core import _runner
from lct_nb.engine import _tuned_links, _tuning, _walk, fock
from lct_nb.engine.fock import Tables, build_tables
from lct_nb.engine.ground_states import GroundStates
from lct_nb.engine.kernels import add_next, remove_next
from lct_nb.engine.mass_operator import Hamiltonian, _plain_product
from lct_nb.engine.monomials import STRESS_TENSOR
from lct_nb.engine.preconditioner import Preconditioner
from lct_nb.engine.space import Space
from lct_nb.model import _hamiltonian, jobs
from lct_nb.numerics import _compiled, _tracing
from lct_nb.numerics.lanes import kernel
from lct_nb.runtime.cache import Cache
from lct_nb.theories.phi4 import PHI4, Phi4Theory
from lct_nb.theories.sinh_gordon import SinhGordonTheory


def fresh_kernel(folder):
    source = folder / "doubling.py"
    if not source.exists():
        source.write_text("def double(x):\n    return 2 * x\n")
    spec = importlib.util.spec_from_file_location("lct_nb", source)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return kernel(module.double)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("content", [b"", b"\x80\x05garbage"])
def test_damaged_compiled_code_is_replaced(tmp_path, monkeypatch, ending, content):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    assert fresh_kernel(tmp_path)(2) == 4
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(content)
    assert fresh_kernel(tmp_path)(2) == 4
    healed = fresh_kernel(tmp_path)
    assert healed(2) == 4 and sum(healed.stats.cache_hits.values()) == 1


def test_a_full_quota_only_costs_the_compilation(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert fresh_kernel(tmp_path)(2) == 4


@pytest.mark.parametrize("sector", ["odd", "even"])
@pytest.mark.parametrize("threads", ["1", "2", "5"])
def test_a_product_does_not_depend_on_threads_zeros_or_old_scratch(monkeypatch, sector, threads):
    space, rng = Space(32, sector), np.random.default_rng(0)
    monkeypatch.setenv("LCT_THREADS", "1")
    plain, tried = Hamiltonian(space), Hamiltonian(space)
    for length in (space.size, *space.positions[[0, 1, 2, 5]]):
        x, tail = rng.normal(size=space.size), np.zeros(space.size)
        x[length:], tail[-1] = 0, 1
        monkeypatch.setenv("LCT_THREADS", "1")
        expected = plain.apply(x + tail, 9.0) - plain.apply(tail, 9.0)
        monkeypatch.setenv("LCT_THREADS", threads)
        tried.apply(np.full(space.size, np.nan), 9.0)
        assert np.allclose(tried.apply(x, 9.0, out=x), expected, rtol=0, atol=1e-9)


def test_the_preconditioner_leaves_out_no_more_than_it_may():
    hamiltonian = Hamiltonian(space := Space(24, "even"))
    exact, trimmed = Preconditioner(hamiltonian, 6.0), Preconditioner(hamiltonian, 6.0, negligible=0.01)
    noise = np.random.default_rng(0).normal(size=space.size)
    residual = noise * 0.7 ** np.repeat(space.numbers, space.lengths)
    assert np.array_equal(trimmed(residual), exact(residual))
    found = trimmed(residual)
    assert found[-1] == 0 and 0.99 < residual @ found / (residual @ exact(residual)) < 1


def shape_of(batch):
    return len({job.coupling for job in batch.jobs}), len({job.dmax for job in batch.jobs})


@pytest.mark.parametrize(("theory", "sizes"), [(PHI4, (30, 27, 26)), (SinhGordonTheory(), (30,))], ids=str)
def test_a_sweep_of_moments_runs_in_lanes_and_fills_the_usual_entries(monkeypatch, tmp_path, theory, sizes):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    solve, shapes = _runner._Batch.solve, []

    def watched(batch):
        yield from solve(batch)
        shapes.append(shape_of(batch))

    monkeypatch.setattr(_runner._Batch, "solve", watched)
    sweep = [jobs.Waves(k, 8, c, "even", theory=theory) for c in (1e-6, 0.5, 1.0, 2.0) for k in sizes]
    found = jobs.Runner()(sweep)
    assert shapes == [(4, len(sizes))] and all(Cache().path(job.key()).is_file() for job in sweep)
    for ours, alone in ((found[i], sweep[i].run()) for i in (0, -1)):
        moments = [[each["weight"] @ (4 / each["mu2"]) ** n for n in range(-1, 31)] for each in (ours, alone)]
        assert moments[0] == pytest.approx(moments[1], rel=3e-9)
        waves = [each["pairs"][each["weight"] > 1e-6][:6] for each in (ours, alone)]
        assert waves[0] == pytest.approx(waves[1], abs=1e-4)


def test_a_coupling_past_the_critical_point_does_not_spoil_its_batch():
    sweep = [jobs.LowPoles(30, 8, coupling, "even") for coupling in (1.0, 2.0, 3.0, 100.0)]
    members = _runner.batched(sweep)
    assert np.array_equal(members[sweep[0]].run()["mu2"], sweep[0].run()["mu2"])
    with pytest.raises(ComputationError, match="not positive"):
        members[sweep[-1]].run()


@pytest.mark.parametrize(
    ("sizes", "nmax", "sector", "operator", "coupling"),
    [
        ((28, 26, 24), None, "even", STRESS_TENSOR, 1e-6),
        ((29, 28, 25), 10, "even", 2, 9.0),
        ((27, 26, 25), None, "odd", 3, 4.0),
    ],
)
def test_nested_truncations_get_their_own_moments(sizes, nmax, sector, operator, coupling):
    window = [jobs.LowPoles(dmax, nmax, coupling, sector, operator) for dmax in sizes]
    members = _runner.batched(window)
    assert len(members) == 3
    for job in window:
        pair = members[job].run(), job.run()
        assert job in members[job].batch.results
        moments = [[each["weight"] @ each["mu2"] ** -n for n in range(-1, 13)] for each in pair]
        assert moments[0] == pytest.approx(moments[1], rel=1e-8, abs=0)


def test_batches_are_left_out_where_memory_is_short(monkeypatch):
    sweep = [jobs.LowPoles(k, None, float(c), "even") for k in (36, 38, 40) for c in range(1, 11)]
    shapes = [shape_of(member.batch) for member in _runner.batched(sweep).values()]
    assert shapes == 24 * [(8, 3)] + 6 * [(1, 3)]
    monkeypatch.setattr(_hamiltonian, "available_memory", lambda: 3e8)
    assert not _runner.batched(sweep)


def test_a_long_sweep_forgets_its_oldest_states_and_keeps_its_newest():
    ground, couplings = GroundStates(Space(16, "odd")), np.linspace(1, 24, 20)
    ground.memory.room = 5
    for coupling in couplings:
        ground.at(coupling)
    for coupling in couplings[-3:]:
        ground.memory.at(coupling)
        before = ground.hamiltonian.products
        ground.at(coupling, 1e-9)
        assert ground.hamiltonian.products == before + 1


def test_rows_written_out_for_eight_lanes_match_the_loops(monkeypatch):
    monkeypatch.setattr(_tracing, "_NATIVE", 8)  # as with AVX-512, which LLVM can imitate
    remove, add = (_tracing.traced(row, 11, 0) for row in (_tuned_links._remove_row, _tuned_links._add_row))

    def there_and_back(tables, origin, real, share, d):
        left = remove(tables.offset[2], (origin, tables.up, d, d))
        return left + add(tables.offset[2], (origin, tables.up, tables.count, real, share, d, d))

    tables, lengths = build_tables(top=11, nmax=4), np.arange(12)
    origin = tables.offset[3, 11 - lengths] - tables.start[3, 11 - lengths] * lengths
    ours = np.random.default_rng(0).normal(size=len(tables.up))
    expected = ours.copy()
    remove_next(tables, 2, expected, expected)
    add_next(tables, 2, 0.5, expected, expected)
    assert njit(there_and_back)(tables, origin, 1.0 * lengths, 0.5 / (lengths + 1), ours) == 0
    assert np.allclose(ours, expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("seed", range(6))
def test_tuned_products_are_the_plain_ones(seed):
    rng = np.random.default_rng(seed)
    sector, highest = ("odd", "even", "all")[seed % 3], (4, 11)[seed // 3]
    powers = range(4, highest + 1, 2) if sector != "all" else range(3, highest + 1)
    space = Space(int(rng.integers(20, 27)), sector, int(rng.integers(5, 14)))
    hamiltonian = Hamiltonian(space, Phi4Theory(tuple((n, rng.normal() * 3.0**n) for n in powers)).terms)
    x, plain = rng.normal(size=(2, space.size))
    _plain_product(space, hamiltonian.vertices(1.0), x, plain, space.cap, space.cap)
    assert np.allclose(hamiltonian.apply(x, 1.0), plain, rtol=0, atol=1e-13 * abs(plain).max())
    assert hamiltonian._tuned


def test_broken_tuned_kernels_cost_one_warning(monkeypatch):
    def broken(*_):
        raise AttributeError("module 'llvmlite.ir' has no attribute 'VectorType'")

    monkeypatch.setattr(_tuning, "_broken", threading.Event())
    monkeypatch.setattr(_walk, "_walk", broken)
    sweep = [jobs.LowPoles(30, 6, coupling, "even") for coupling in (0.1, 0.2, 0.3, 4 * np.pi)]
    with pytest.warns(RuntimeWarning, match="VectorType") as caught:
        m2 = GroundStates(Space(20, "odd")).at(4 * np.pi)[0]
        poles = _runner.batched(sweep)[sweep[0]].run()
    assert len(caught) == 1 and m2 == pytest.approx(0.7391020334438, abs=1e-11)  # arXiv:2005.13544
    assert 12 * np.pi * poles["weight"] @ poles["mu2"] == pytest.approx(6 + 0.3 / (4 * np.pi))


def test_a_level_without_the_compiler(tmp_path):
    line = [sys.executable, "-c", "from lct_nb import Phi4; print(Phi4(6, 10, method='raw').mass.value)"]
    found = subprocess.check_output(
        line, env=os.environ | {"NUMBA_DISABLE_JIT": "1", "LCT_CACHE": str(tmp_path)}
    )
    assert float(found) ** 2 == pytest.approx(GroundStates(Space(10, "odd")).at(6)[0], abs=1e-10)


def test_stored_kernels_belong_to_their_sources_and_their_processor(tmp_path, monkeypatch):
    def hits():
        double = fresh_kernel(tmp_path)
        assert double(2) == 4
        return sum(double.stats.cache_hits.values()), {path.name for path in tmp_path.rglob("*.nbc")}

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (_, first), again = hits(), hits()
    assert again == (1, first)
    monkeypatch.setattr(_compiled, "_sources", lambda: "upgraded")
    upgraded, second = hits()
    assert not upgraded and len(second) == 1 and second != first
    monkeypatch.setattr(
        "numba.core.codegen.JITCPUCodegen.magic_tuple", lambda _: ("x86_64", "other", "+avx512f")
    )
    elsewhere, third = hits()
    assert not elsewhere and len(third) == 2 and second < third


def test_the_stamp_follows_a_kernel_in_another_file(tmp_path):
    (tmp_path / "engine").mkdir()
    stamps = set()
    for text in ("import numba\nx = 1", "import numba\nx = 2"):
        (tmp_path / "engine" / "callee.py").write_text(text)
        stamps.add(_compiled._sources.__wrapped__(tmp_path))
    assert len(stamps) == 2


def test_a_large_table_has_the_same_links(monkeypatch):
    """Its kernels write out longer rows."""
    monkeypatch.setattr(fock, "_LARGE", 0)
    tables = build_tables(top=35, nmax=4)

    def there_and_back(tables, d):
        _tuned_links.remove_one(tables, 2, d, d)
        _tuned_links.add_one(tables, 2, 0.5, d, d)

    ours = np.random.default_rng(0).normal(size=len(tables.up))
    expected = ours.copy()
    remove_next(Tables(*tables), 2, expected, expected)
    add_next(Tables(*tables), 2, 0.5, expected, expected)
    njit(there_and_back)(tables, ours)
    assert type(tables) is not Tables and np.allclose(ours, expected, rtol=0, atol=1e-11)
