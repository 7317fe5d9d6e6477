"""One truncation of a gauge theory, against explicit colour indices and against published levels."""

import csv
import math
from collections import defaultdict
from itertools import groupby, product
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import orth
from scipy.special import gammaln

from lct_nb import QCD, InputError, Schwinger
from lct_nb.gauge._couplings import Charges
from lct_nb.gauge._hamiltonian import Contents, GaugeHamiltonian
from lct_nb.gauge._modes import end_point_power, integrals
from lct_nb.gauge._search import all_states


class Coloured:
    """Quarks with colour indices. A state maps the bits of its filled places to an amplitude.

    Modes from 0 up are those of quarks. Mode -1 - j is filled unless it holds an antiquark of mode j.
    """

    def __init__(self, colours, dmax, baryon):
        self.colours, self.dmax, self.count = colours, dmax, dmax + baryon
        self.modes = range(-self.count, self.count)
        self.empty = {2 ** ((self.count + baryon) * colours) - 1: 1.0}

    def move(self, state, i, j, matrix):
        """The sum of matrix[a, b] ψ†(i, a) ψ(j, b)."""
        found = defaultdict(float)
        for a, b in zip(*np.nonzero(matrix), strict=True):
            to, origin = (1 << int((k + self.count) * self.colours + c) for k, c in ((i, a), (j, b)))
            for bits, amplitude in state.items():
                if bits & origin and not (rest := bits ^ origin) & to:
                    passed = (rest & (origin - 1)).bit_count() + (rest & (to - 1)).bit_count()
                    found[rest | to] += (-1) ** passed * matrix[a, b] * amplitude
        return found

    def singlets(self):
        """Orthonormal states with their levels: all that colourless moves make of the empty one."""
        levels = [[self.empty]]
        for _ in range(self.dmax):
            one = np.eye(self.colours)
            raised = [self.move(x, i + 1, i, one) for x in levels[-1] for i in self.modes[:-1]]
            places, rows = as_rows(raised)
            levels.append([dict(zip(places, row, strict=True)) for row in orth(rows.T).T])
        pruned = [[{bits: x for bits, x in s.items() if abs(x) > 1e-13} for s in each] for each in levels]
        return [(level, state) for level, each in enumerate(pruned) for state in each]

    def generators(self):
        unit, n = np.eye(self.colours), self.colours
        ladders = [np.outer(unit[a], unit[b]) / 2**0.5 for a in range(n) for b in range(n) if a != b]
        return ladders + [
            np.diag([1] * k + [-k] + [0] * (n - k - 1)) / (2 * k * (k + 1)) ** 0.5 for k in range(1, n)
        ]


def as_rows(states):
    places = {bits: i for i, bits in enumerate({bits for state in states for bits in state})}
    rows = np.zeros((len(states), len(places)))
    for row, state in zip(rows, states, strict=True):
        row[[places[bits] for bits in state]] = list(state.values())
    return list(places), rows


def coloured_levels(colours, mass, dmax, baryon):
    """M²/g², from the square of the colour currents. It uses no plane partition and no Fierz identity."""
    fock, casimir = Coloured(colours, dmax, baryon), (colours**2 - 1) / (2 * colours) / np.pi
    boxes, states = zip(*fock.singlets()[not baryon :], strict=True)
    beta, count, size = end_point_power(mass**2 / casimir), fock.count, len(states)
    slow, vanish, self_energy, inverse = integrals(count, beta)

    def colourless(quarks, antiquarks):
        """The matrix of a one-body operator, less its value in the vacuum."""
        total = colours * np.trace(antiquarks) * np.eye(size)
        for i, j in product(range(count), repeat=2):
            for factor, modes in ((quarks[i, j], (i, j)), (-antiquarks[i, j], (-1 - j, -1 - i))):
                if factor:
                    rows = as_rows([*states, *(fock.move(x, *modes, np.eye(colours)) for x in states)])[1]
                    total += factor * rows[:size] @ rows[size:].T
        return total

    alone = mass**2 * inverse + casimir * (self_energy - np.einsum("qki,qkj->ij", slow, slow))
    energy = colourless(alone, alone)
    terms = [((i, j), slow[:, i, j]) for i, j in product(range(count), repeat=2)]
    terms += [((-1 - j, -1 - i), r) for (i, j), r in terms] + [
        ((-1 - j, i), vanish[:, i, j]) for (i, j), _ in terms
    ]
    gluon = np.array([r for _, r in terms])
    for generator in fock.generators():
        rows = as_rows([fock.move(x, *modes, generator) for x in states for modes, _ in terms])[1]
        currents = rows.reshape(size, len(terms), -1)
        energy += currents.reshape(size, -1) @ (gluon @ gluon.T @ currents).reshape(size, -1).T / np.pi
    k = np.arange(1, count)
    lower = np.diag(np.sqrt(k * (k + 2 * beta)), 1)
    constraint = colourless(lower, lower) + np.diag(dmax - np.array(boxes))
    pairs, mixing = np.linalg.eigh(colourless(0 * lower, np.eye(count)))
    parts = {n: mixing[:, abs(pairs - n) < 0.1] for n in range(round(pairs[-1]) + 1)}
    squares = {n: np.linalg.eigh((constraint @ part).T @ constraint @ part) for n, part in parts.items()}
    kernels = {n: parts[n] @ vectors[:, values < 1e-9] for n, (values, vectors) in squares.items()}
    kernel = np.hstack(list(kernels.values()))
    n = np.concatenate([[n] * each.shape[1] for n, each in kernels.items()])
    weight = dmax + baryon * colours * (0.5 + beta) + 2 * beta * n
    halves = gammaln(2 * weight) / 2
    factor = np.exp(halves[:, None] + halves - gammaln(weight[:, None] + weight - 1))
    return np.linalg.eigvalsh(kernel.T @ energy @ kernel * factor)


def every_level(colours, mass, dmax, sectors, nmax=None):
    found = [GaugeHamiltonian(dmax, nmax, sector, colours, mass) for sector in sectors]
    return np.sort(np.concatenate([each.levels(each.size()) for each in found]))


@pytest.mark.parametrize("colours, dmax, baryon", [(2, 5, False), (3, 4, False), (2, 4, True), (3, 3, True)])
def test_plane_partitions_give_every_level_of_explicit_colours(colours, dmax, baryon):
    ours = every_level(colours, 0.37, dmax, ["baryon"] if baryon else ["odd", "even"])
    np.testing.assert_allclose(ours, coloured_levels(colours, 0.37, dmax, baryon), rtol=1e-10)


def test_the_reference_levels():
    lines = (Path(__file__).parent / "data" / "gauge-levels.csv").read_text().splitlines()[1:]
    for (n, mass, sector, dmax, nmax), rows in groupby(csv.reader(lines[1:]), lambda row: row[:5]):
        wanted, options = [float(row[-1]) for row in rows], {"dmax": dmax, "nmax": nmax or None}
        model = Schwinger(mass, **options) if n == "1" else QCD(mass, colours=n, **options)
        np.testing.assert_allclose(model.truncation().levels(sector, len(wanted)), wanted, rtol=0, atol=1e-8)


@pytest.mark.parametrize("colours, known", [(3, 7.554177425512), (6, 6.725289118337)])
def test_massless_quarks_agree_with_the_package_of_anand_and_others(colours, known):
    """The values are from the Mathematica package of arXiv:2005.13544, in units of g² N/2π."""
    assert QCD(0, 9, colours).truncation().m2 * 2 * np.pi / colours == pytest.approx(known, abs=1e-10)


@pytest.mark.parametrize("mass, nmax", [(0.1, None), (2.0, 4)])
def test_two_colours_have_baryons_as_heavy_as_their_mesons(mass, nmax):
    baryons = every_level(2, mass, 7, ["baryon"], nmax)
    mesons = every_level(2, mass, 8, ["odd", "even"], nmax)
    assert all(abs(mesons / level - 1).min() < 1e-10 for level in baryons)


@pytest.mark.parametrize("seed", range(6))
def test_a_search_finds_the_lowest_levels_of_the_dense_matrix(seed):
    random = np.random.default_rng(seed)
    sector = ("odd", "even", "baryon")[seed % 3]
    colours, mass = int(random.integers(2, 6)), 10 ** random.uniform(-3, 1.5)
    hamiltonian = GaugeHamiltonian(7 if sector == "baryon" else 9, None, sector, colours, mass)
    dense = all_states(hamiltonian.operator, hamiltonian.size()).levels
    assert len(dense) == hamiltonian.size() > 40
    np.testing.assert_allclose(hamiltonian.levels(5), dense[:5], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("sector, nmax", [("odd", 2), ("even", 4), ("baryon", 3), ("baryon", 5)])
def test_a_larger_truncation_lies_lower(sector, nmax):
    small, longer, wider = (
        GaugeHamiltonian(dmax, cap, sector, 3, 0.5).levels(3)
        for dmax, cap in ((8, nmax), (10, nmax), (8, nmax + 2))
    )
    assert np.all(longer < small) and np.all(wider < small)


def test_many_colours_tend_to_t_hoofts_levels_and_keep_their_digits():
    for colours in (10**4, 10**9):
        unit = colours / (2 * np.pi)
        level = QCD(0.5 * unit**0.5, 10, colours).truncation().m2 / unit
        wanted = QCD(0.5, 10, math.inf).truncation().m2
        assert level == pytest.approx(wanted, rel=1 / colours)


def test_a_light_schwinger_boson_follows_first_order_in_the_mass():
    """In a truncation the slope is 2π/√3 of 't Hooft's equation, up to the pairs that it holds."""
    level = Schwinger(1e-5, 8).truncation().m2
    assert (level * np.pi - 1) / (1e-5 * np.pi**0.5) == pytest.approx(2 * np.pi / 3**0.5, rel=1e-3)


def test_a_large_size_keeps_its_digits():
    """Fateev, Lukyanov and Zamolodchikov, arXiv:0905.2280."""
    levels = QCD(1, 56, math.inf).truncation().levels("odd", 2) / np.pi**2
    np.testing.assert_allclose(levels, [0.73706174629269, 2.7481609123706], rtol=3e-10)


@pytest.mark.parametrize("sector, quarks", [("odd", 0), ("baryon", 4)])
def test_the_sum_rules_of_the_partons(sector, quarks):
    model = QCD(0.15, 8, 4, method="raw")
    own, anti = (model.partons(moments=[0, 1], parton=name, sector=sector).value for name in model.species)
    fock = model.fock(sector)
    assert own[0] - anti[0] == pytest.approx(quarks, abs=1e-10) and own[1] + anti[1] == pytest.approx(1)
    assert fock.value.sum() == pytest.approx(1) and fock.value @ fock.s == pytest.approx(own[0] + anti[0])


def test_the_weights_of_both_currents_fill_their_sum_rules():
    cut = QCD(0.2, 9).truncation()
    assert 0.999 < cut.c_function(1e9, "current").value < 1 and 0.99 < cut.c_function(1e9).value / 3 < 1
    assert QCD(0, 6, 5, method="raw").c_function(1e9).value == pytest.approx(5)


def test_massless_quarks_leave_out_the_boson_in_every_sector():
    cut = QCD(0, 8).truncation()
    mesons = np.sort(np.append(cut.levels("odd", 2), cut.levels("even", 2)))
    assert mesons[0] > 3 and cut.levels("baryon", 3) == pytest.approx([0, *mesons[:2]])
    assert QCD(0, 10, math.inf).truncation().levels("odd")[0] > 14
    assert QCD(0, 8, nmax=4).truncation().m2 >= cut.m2
    with pytest.raises(InputError, match="without the free boson"):
        QCD(0, 8, nmax=2).truncation().levels("even")


def test_threads_do_not_change_a_product(monkeypatch):
    hamiltonian = GaugeHamiltonian(12, 7, "baryon", 3, 0.4)
    (x,), found = hamiltonian.starts(1), []
    for threads in "13":
        monkeypatch.setenv("LCT_THREADS", threads)
        found.append(hamiltonian.apply(x))
    np.testing.assert_allclose(*found, rtol=0, atol=1e-13 * abs(found[0]).max())


def test_a_key_holds_every_parameter():
    cases = product((8, 9), (None, 6), ("odd", "even"), (1, 3, math.inf), (0.0, 0.5))
    keys = [str(Contents(GaugeHamiltonian(*case), 0).key()) for case in cases]
    assert len(set(keys)) == len(keys) and Charges.of(3.0) == Charges.of(3)
