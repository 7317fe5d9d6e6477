"""The rows of the manual's measured tables, other than those that a notebook writes."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from lct_nb import BulloughDodd, ComputationError, InputError, Phi4, SineGordon, SinhGordon
from lct_nb.app._tables.pages import with_error
from lct_nb.exact._operators import equal_time_mass
from lct_nb.exact.perturbative import two_particle_density

Rows = Iterator[tuple[str, ...]]
COUPLINGS = {"2π": 2 * np.pi, "4π": 4 * np.pi, "8π": 8 * np.pi}


def short(number: float, digits: int = 0) -> str:
    return f"{number:.{digits}e}".replace("e-0", "e-")


def miss(found: Any, truth: Any) -> str:
    """The largest distance, and in brackets the largest stated error."""
    return f"{short(np.max(abs(found.value - truth)))} ({short(np.max(found.error))})"


def solved_gaps() -> Rows:
    for name, kind, labels in (
        ("sinh-Gordon", SinhGordon, "2π 4π 8π"),
        ("sine-Gordon", SineGordon, "2 5 8"),
        ("Bullough–Dodd", BulloughDodd, "3 5 4π"),
    ):
        for i, label in enumerate(labels.split()):
            models = [kind(COUPLINGS.get(label) or float(label), 26, method=x) for x in ("best", "paper")]
            exact: Any = models[0].theory.exact(models[0].coupling)
            yield "" if i else name, label, f"{exact.mass:.8f}", *(miss(x.mass, exact.mass) for x in models)


def solved_by_the_paper() -> Rows:
    """The paper's method has no ρ and no δ beside a bound state."""
    spacelike, s = -np.geomspace(0.01, 100, 60), np.linspace(4.2, 15, 28)
    for name, symbol, kind, labels in (
        ("sinh-Gordon, ", "b²", SinhGordon, "2π 4π 8π"),
        ("sine-Gordon, ", "β²", SineGordon, "2 5 8"),
    ):
        for i, label in enumerate(labels.split()):
            theory = kind(COUPLINGS.get(label) or float(label), 30, method="paper")
            exact: Any = theory.theory.exact(theory.coupling)
            cells = [miss(theory.form_factor(spacelike), exact.form_factor(spacelike)), "", ""]
            if not exact.poles:
                rho, truth = theory.spectral_density(s), two_particle_density(s, exact.form_factor(s))
                cells[1] = f"{max(abs(rho.value / truth - 1)):.1%} ({max(rho.error / truth):.2%})"
                cells[2] = miss(theory.phase_shift(s), exact.phase_shift(s))
            yield f"{'' if i else name}{symbol} = {label}", *cells


def equal_time_gaps() -> Rows:
    for g in (0.253183, 0.44, 1, 1.4):
        theory = Phi4(equal_time=g)
        M, mass = theory.equal_time_mass, theory.mass
        coupling = with_error(theory.coupling, 2 * theory.coupling * mass.error / mass.value)
        ours = with_error(M.value, M.error) + ", with a warning" * bool(M.warnings)
        yield f"{g:g}", coupling, ours, with_error(*equal_time_mass(g))


GOAL = 1e-3
METHODS = ("raw", "paper", "best")
QUANTITIES = {"gap": ("gap", None), "ρ(8)": ("spectral-density", 8), "F(−10)": ("form-factor", -10)}


@cache
def model(coupling: int, dmax: int, method: str) -> Phi4:
    return Phi4(coupling, dmax, method=method)


def result(quantity: str, coupling: int, dmax: int, method: str) -> tuple[float, float]:
    """The value and its stated error. NaN stands for one that the method does not give."""
    command, s = QUANTITIES[quantity]
    try:
        theory = model(coupling, dmax, method)
        found = theory.mass if s is None else getattr(theory, command.replace("-", "_"))(s)
    except (ComputationError, InputError):
        return float("nan"), float("nan")
    return float(found.value.real), float("nan" if found.error is None else found.error)


def cell(quantity: str, coupling: int, method: str, truth: float, sizes: range, stated: bool) -> str:
    """The smallest dmax from which on the miss, and if `stated` the error too, meet the goal."""
    reached, worst = None, float("nan")
    for dmax in reversed(sizes):
        value, error = result(quantity, coupling, dmax, method)
        off = max(abs(value - truth), error if stated else 0) / abs(truth)
        worst = off if dmax == sizes[-1] else worst
        if not off <= GOAL:
            break
        reached = dmax
    if reached is None:
        return "-" if worst != worst else f"no: {short(worst, 1)}"
    return str(reached)


def needed_truncations() -> Rows:
    sizes = range(12, 41, 4)
    for quantity in QUANTITIES:
        for coupling in (6, 12, 15):
            truth, error = result(quantity, coupling, 48, "best")
            cells = [cell(quantity, coupling, method, truth, sizes, False) for method in METHODS]
            cells.append(cell(quantity, coupling, "best", truth, sizes, True))
            yield quantity, str(coupling), with_error(truth, error).replace("-", "−"), *cells


# For each page, the first line of each table and its rows.
TABLES: dict[str, dict[str, Callable[[], Rows]]] = {
    "theories": {
        "| theory | coupling | exact m/m₀ | default method | `--method paper` |": solved_gaps,
        "| theory | F | ρ, relative | δ, radians |": solved_by_the_paper,
    },
    "operators": {"| g | λ̄ | M at Δmax = 40 | Borel sum of the equal-time series |": equal_time_gaps},
    "performance": {"| | λ̄ | reference | raw | paper | best | best, by its own error |": needed_truncations},
}
