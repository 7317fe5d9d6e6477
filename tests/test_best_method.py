"""The default method against exact results, against itself, and at the edges of its range."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import simpson

from lct_nb import Phi4
from lct_nb.app._runs.notebooks import NotebookRunner
from lct_nb.app._tables.pages import Page
from lct_nb.base import AccuracyWarning, ComputationError, InputError
from lct_nb.exact import equal_time, large_n, perturbative
from lct_nb.model.critical import critical_coupling

CUT, ELASTIC = np.geomspace(4.2, 100, 20), np.linspace(4.5, 15, 20)


def holds(result, exact, most):
    """Whether the error covers `exact` on 90% of points, and is nowhere above the share `most` of it."""
    covered = np.mean(abs(result.value - exact) <= result.error)
    return covered >= 0.9 and np.max(result.error / abs(exact)) <= most


@pytest.mark.filterwarnings("ignore::lct_nb.base.AccuracyWarning")
@pytest.mark.parametrize("dmax", [13, 20])
def test_rounding_is_not_mistaken_for_an_interaction(dmax):
    """Any repulsion makes F(4) = 0, but the free F is -2 there too."""
    assert Phi4(0, dmax).form_factor([-1e12, 0, 4, 4 + 1e-9, 16]).value == pytest.approx(-2, abs=1e-6)


def test_the_free_correlator():
    theory, s = Phi4(0, 20), np.array([-100, 2, 4.5, 16, 1e3])
    assert theory.correlator(s).value == pytest.approx(perturbative.free_correlator(s), rel=1e-8)
    with pytest.raises(InputError, match="free theory diverges"):
        theory.correlator(4)


@pytest.mark.parametrize("coupling", [1e-12, 1e-10, 1e-8, 1e-6, 1e-4])
def test_errors_hold_at_tiny_couplings(coupling):
    """Below 1e-6 the dip of rho at threshold is narrower than the rounding of s."""
    theory = Phi4(coupling, 20)
    rho = perturbative.two_particle_density(CUT, perturbative.form_factor(CUT, coupling))
    rho += perturbative.four_particle_density(CUT, coupling)
    assert holds(theory.spectral_density(CUT), rho, 1e-6)
    assert holds(theory.form_factor(-CUT), perturbative.form_factor(-CUT, coupling), 1e-6)


@pytest.mark.filterwarnings("ignore:nmax = 2 leaves out", "ignore:the error of ρ")
@pytest.mark.parametrize("coupling", [3, 17, 30])
def test_two_particles_give_the_chain_of_bubbles(coupling):
    """The lone particle is free under this cap, and says nothing of the pair."""
    s = np.geomspace(4.2, 100, 100)
    rho = Phi4(coupling, 26, nmax=2).spectral_density(s)
    capped = replace(rho, budget={name: part for name, part in rho.budget.items() if name != "nmax"})
    assert holds(capped, large_n.spectral_density(s, coupling), 0.01)


def test_a_larger_truncation_lands_within_the_error():
    small, large = Phi4(6, 16), Phi4(6, 24)
    assert holds(small.mass, large.mass.value, 3e-4) and large.mass.error < small.mass.error
    cases = (("form_factor", -CUT, 0.02), ("form_factor", ELASTIC, 0.04), ("spectral_density", CUT, 1.0))
    for name, s, most in cases:
        before, after = (getattr(theory, name)(s) for theory in (small, large))
        assert holds(before, after.value, most)
        assert np.median(after.error / before.error) < 1


def test_the_c_function_and_the_correlator_belong_to_the_density():
    theory, log = Phi4(6, 20), np.linspace(-20, np.log(96), 1001)
    s = 4 + np.exp(log)
    rho = theory.spectral_density(s).value
    assert rho.min() > 0
    assert theory.c_function(100).value == pytest.approx(simpson(12 * np.pi * rho * (s - 4) / s**2, x=log))
    assert theory.correlator(CUT).value.real == pytest.approx(np.pi * theory.spectral_density(CUT).value)
    raw = Phi4(6, 20, method="raw").correlator(-CUT).value
    assert theory.correlator(-CUT).value == pytest.approx(raw, rel=5e-3)


@pytest.mark.filterwarnings("ignore:the error of")
def test_near_the_critical_point_the_error_says_so():
    with pytest.warns(AccuracyWarning, match="no limit"):
        mass = Phi4(22, 20).mass
    assert mass.error == pytest.approx(mass.value)
    with pytest.raises(ComputationError, match="critical"):
        _ = Phi4(27, 20).mass


@pytest.mark.filterwarnings("ignore::lct_nb.base.AccuracyWarning")
def test_past_the_end_point_the_density_is_positive_and_carries_the_warning():
    rho = Phi4(22, 20).spectral_density([8, 16])
    assert (rho.value > 0).all() and any("no limit" in message for message in rho.warnings)


def test_the_critical_coupling_works_at_the_smallest_dmax_that_it_accepts():
    with pytest.raises(InputError, match="at least 21"):
        critical_coupling(20)
    found = critical_coupling(21)
    assert abs(found["end"].value - equal_time.end_point()[0]) < found["end"].error < 3
    assert all(0 < found[sector].value < found[f"{sector}-bound"].value for sector in ("odd", "even"))


@pytest.mark.filterwarnings("ignore::lct_nb.base.AccuracyWarning")
def test_the_accuracy_page_at_small_truncations(tmp_path):
    (page := tmp_path / "page.md").write_text("<!-- measured --><!-- end of measured -->")
    small = {"sizes": [22], "compared": [16, 22], "predicted": 28, "phases": False, "brief": True}
    with NotebookRunner() as runner:
        runner.run("accuracy", small | {"page": str(page)})
    (pooled,) = (line for line in page.read_text("utf-8").splitlines() if "**pooled**" in line)
    covered, ratio = map(float, pooled.split("|")[3].split("%,"))
    assert covered >= 90 and ratio < 50


def test_a_page_needs_its_marks(tmp_path):
    (path := tmp_path / "page.md").write_text("Prose alone.")
    for wrong in (path, tmp_path / "missing.md"):
        with pytest.raises(InputError, match="page must be"):
            Page(wrong)


@pytest.mark.parametrize("dmax", [20, 40])
def test_the_extrapolation_does_not_magnify_the_rounding_of_the_free_theory(dmax):
    theory = Phi4(0, dmax)
    exact = perturbative.spectral_density_order(CUT, 0)
    for result, truth in ((theory.form_factor(-CUT), -2), (theory.spectral_density(CUT), exact)):
        assert result.value == pytest.approx(truth, rel=2e-11)
        assert holds(result, truth, 1e-8)


def test_a_small_truncation_does_not_hide_the_critical_point():
    """At this coupling the gap is still open at dmax = 16, but closed at 32."""
    assert Phi4(25, 16).truncation().m2 > 0
    with pytest.raises(ComputationError, match="critical"):
        _ = Phi4(25, 16).mass
