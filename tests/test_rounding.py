"""Rounding must move a result by far less than its error."""

import numpy as np
import pytest

from lct_nb import Phi4, SineGordon, Truncation
from lct_nb.model.smoothing import smooth_operator
from lct_nb.runtime.cache import Cache

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
S = np.array([4.1, 6, 12, 20, 50, 300])


def assert_steady(first, second):
    # The floor is the nudge itself, magnified by an extrapolation. A weak theory's errors lie below it.
    room = 0.05 * first.error + 1e-10 * abs(first.value)
    assert np.all(abs(second.value - first.value) <= room), first.name
    assert np.all(abs(second.error - first.error) <= room), first.name


def default_results(model):
    return [
        model.mass,
        model.form_factor([-30, -1, 2.5, *S]),
        model.phase_shift([4.05, 6]),
        *(part for pole in model.bound_states for part in (pole, pole.g2)),
        model.c_function(S),
        model.correlator([-3, 2.5, 7]),
        model.residue(),
        *model.masses,
        *(part for state in model.resonances for part in (state, state.m_gamma, state.weight)),
        model.fock(),
        model.partons([0.01, 0.3, 0.9]),
        model.partons(moments=[-1, 0, 5]),
        model.euclidean([0.3, 2]),
        model.form_factor([-2, 0, 6], "phi^2"),
        *(model.spectral_density(S, operator) for operator in ("theta", "phi", "phi^2", "phi^5")),
    ]


@pytest.mark.parametrize(
    "build",
    [
        lambda: Phi4(0.01, 16),
        lambda: Phi4(10, 18),
        lambda: Phi4(4, 16, terms={3: 2}),
        lambda: SineGordon(2, 16),
    ],
    ids=["weak", "strong", "cubic", "sine-gordon"],
)
def test_the_default_fits_ignore_a_nudge_of_their_inputs(build, monkeypatch):
    rng, read, nudges = np.random.default_rng(0), Cache.get, []

    def nudged(cache, key):
        if (found := read(cache, key)) is None:
            return None
        nudges.append(key)
        floats = {name: array for name, array in found.items() if array.dtype.kind == "f"}
        return found | {name: x * (1 + 1e-13 * rng.uniform(-1, 1, x.shape)) for name, x in floats.items()}

    before = default_results(build())
    monkeypatch.setattr(Cache, "get", nudged)
    for first, second in zip(before, default_results(build()), strict=True):
        assert_steady(first, second)
    assert len(nudges) > 20


@pytest.mark.parametrize("coupling", [0.001, 1.0])
def test_smoothing_ignores_the_rounding_in_the_stand_ins(coupling):
    """A nudge of the coupling changes every rounding in the solver, as another processor does."""
    first, *others = (smooth_operator(Truncation(coupling * (1 + 1e-13 * i), 24), "phi^5") for i in range(3))
    for other in others:
        for curve in ("spectral_density", "c_function"):
            assert_steady(*(getattr(each, curve)([23, 26, 30, 45, 85]) for each in (first, other)))
