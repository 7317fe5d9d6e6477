"""Every command, with every theory, method and operator, gives finite rows or says in one line why not."""

import json
import math

import pytest

from lct_nb.app import cli
from lct_nb.app._commands import queries
from lct_nb.app._commands.kinds import GAUGE, THEORY_NAMES

pytestmark = pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
THEORIES = [
    "phi4 --coupling 3",
    "sinh-gordon --coupling 3",
    "sine-gordon --coupling 2",
    "bullough-dodd --coupling 1",
    "large-n --coupling 3",
    "schwinger --quark-mass 0.4",
    "qcd --quark-mass 0.4 --colours inf",
]
WITH_OPERATOR = [
    *("correlator --s -1,0.5", "spectral-density --s 2,6,20", "form-factor --s -1,0", "residue"),
    *("euclidean --x 1", "correlator --s 6", "form-factor --s 6"),
]
OTHERS = [
    *("gap", "spectrum", "bound-states", "phase-shift --s 5", "scattering-states"),
    *("masses", "resonances", "fock", "partons --x 0.5", "partons --moments 1"),
]
# The only refusals. Each names what cannot be had, and a case must mention one of its words.
REFUSALS = {
    "has no form for gauge theories": ["schwinger", "qcd"],
    "the method of a gauge theory": ["paper"],
    "at infinite N": ["large-n"],
    "large-n": ["large-n"],
    "only the default method": ["paper", "raw"],
    "Θ has a pole below threshold": ["paper"],
    "only for s <= 0": ["raw"],
    "the raw method has no": ["raw"],
    "dmax >= ": ["resonances"],
    "poles without end": ["--colours inf"],
}


def test_the_lists_are_complete():
    assert {theory.split()[0] for theory in THEORIES} == set(THEORY_NAMES)
    for name, command in cli._lct.commands.items():
        flags = {parameter.name for parameter in command.params}
        if {"theory", "coupling"} <= flags and name != "run":
            assert name in [line.split()[0] for line in (WITH_OPERATOR if "operator" in flags else OTHERS)]


@pytest.mark.parametrize("method", ["best", "paper", "raw"])
@pytest.mark.parametrize("theory", THEORIES)
def test_every_command_and_operator(theory, method, capsys, monkeypatch):
    made, each = {}, queries.each

    def reusing(parts, compute, name):
        """The commands share their model, so that each fit is made once."""
        if not isinstance(parts[0], float):
            return each(parts, compute, name)
        return [made.setdefault(repr(model), model) for model in each(parts, compute, name)]

    monkeypatch.setattr(queries, "each", reusing)
    monkeypatch.setenv("LCT_DEBUG", "")
    gauge = GAUGE.labels[0].replace("_", "-") in theory
    operators = ["theta", "current"] if gauge else ["theta", "phi", "phi^2", "phi^3"]
    wrong = []
    for command in [*OTHERS, *(f"{line} --operator {x}" for x in operators for line in WITH_OPERATOR)]:
        line = f"{command} --theory {theory} --method {method} --dmax 13 --format json"
        if method == "paper" and command.startswith("phase-shift"):
            continue  # The bootstrap takes seconds, and has tests of its own.
        status, (out, err) = cli.main(line.split()), capsys.readouterr()
        if status:
            expected = [x for words, cases in REFUSALS.items() if words in err for x in cases]
            fine = not out and err.count("\n") == 1 and any(case in line for case in expected)
        else:
            rows = json.loads(out)
            numbers = [x for row in rows for x in row.values() if isinstance(x, float)]
            errors = [row["error"] for row in rows if "error" in row and method == "best"]
            fine = all(map(math.isfinite, numbers)) and all(x is not None and x >= 0 for x in errors)
            fine &= bool(rows) or command in ("bound-states", "resonances", "scattering-states")
        wrong += [] if fine else [f"{line}: {err or out}"]
    assert not wrong, "".join(wrong)
