"""The seams, used as the page on development says. Theories and solvers have tests of their own."""

import re
from pathlib import Path

import numpy as np
import pytest

from lct_nb import Model, Phi4
from lct_nb.densities._channel import Channel
from lct_nb.model import method, observables
from lct_nb.model.jobs import Levels
from lct_nb.numerics._budgets import Budgeted
from lct_nb.theories.phi4 import PHI4


def test_the_example_adds_an_observable():
    """Nearly all of the particle that is not one bare quantum is three."""
    page = (Path(__file__).parents[1] / "docs/development.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names := {"__name__": __name__})
    assert names["limit"].value[0] - 1 == pytest.approx(2 * (1 - Phi4(6, 20).residue().value), rel=0.05)


def test_a_channel_of_ones_own():
    model = Phi4(3, 14)
    assert model.residue(Channel("mine", 3)).value == model.residue("phi^3").value


def test_a_method_of_ones_own(monkeypatch):
    class Richardson(method.RawMethod):
        def mass(self):
            small, large = self._truncations.gaps([self.settings.dmax // 2, self.settings.dmax])
            return Budgeted(((4 * large - small) / 3) ** 0.5, {"step": (small - large) / 6})

    monkeypatch.setitem(observables.METHODS, "richardson", Richardson)
    mass = Model(PHI4, 1, 16, method="richardson").mass
    assert abs(mass.value - 0.9987862) < mass.error < 1e-4


def test_a_method_in_the_released_style_still_runs():
    class Old(method.Method):
        correlator = spectral_density = c_function = form_factor = None

        def rounds(self, needs):
            yield from self.early_check()
            yield [Levels(5, None, self.settings.coupling, "odd")]

        def mass(self):
            self.need("gap")
            return Budgeted(np.sqrt(self.gaps(list(self.finished))[0]), {})

    model = Phi4(1, 5, method="raw")
    method.prepare([old := Old(model.settings, model._run)], ["gap"])
    assert len(old.finished) == 1 and old.mass().value == pytest.approx(model.mass.value)
    (jobs,) = method.RawMethod(model.settings, model._run).rounds(["gap"])
    assert jobs == list(old.finished)
