"""Each recipe runs as docs/recipes.md prints it, at a smaller truncation. So do the flags of docs/cli.md."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import k0

from lct_nb.app import cli
from lct_nb.exact.equal_time import GAP_SERIES

DOCS = Path(__file__).parent.parent / "docs"
RECIPES = (DOCS / "recipes.md").read_text("utf-8").split("\n## ")[1:]
pytestmark = pytest.mark.filterwarnings("default::lct_nb.AccuracyWarning")


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "mine", raising=False)

    def command(line):
        line, _, file = re.sub(r"--dmax \d+", "--dmax 14", line).partition(" > ")
        program, *words = shlex.split(line)
        capsys.readouterr()
        assert program == "lct" and cli.main(words) == 0, capsys.readouterr().err
        if file:
            Path(file).write_text(capsys.readouterr().out)

    def follow(number):
        scope = {}
        for language, block in re.findall(r"```(\w+)\n(.*?)```", RECIPES[number], re.DOTALL):
            if language == "sh":
                list(map(command, block.splitlines()))
            elif name := re.match(r"# (\w+\.py)\n", block):
                Path(name[1]).write_text(block, "utf-8")
            else:
                exec(re.sub(r"dmax=\d+", "dmax=14", block), scope := {})
        return scope

    yield follow
    sys.modules.pop("mine", None)


def table(name):
    return np.atleast_1d(np.genfromtxt(name, delimiter=",", names=True))


def test_every_recipe_has_a_test():
    assert len(RECIPES) == 6  # That of the effective range is in test_covariance.py.


def test_the_comparison_with_equal_time(follow):
    follow(0)
    weak = table("gap.csv")[0]
    series = np.polynomial.polynomial.polyval(weak["g"], GAP_SERIES) ** 0.5
    assert weak["equal_time_mass"] == pytest.approx(series, abs=5e-6)
    far, z = table("two-point.csv")[-1], table("residue.csv")["z"].item()
    assert far["value"] == pytest.approx(z * k0(far["x"]) / (2 * np.pi), rel=1e-3)


def test_the_tables_for_a_bootstrap(follow):
    follow(1)
    F, rho = table("form-factor.csv"), table("density.csv")
    assert {*F["coupling"]} == {*rho["coupling"]} == {*table("masses.csv")["coupling"]} == {2, 6, 10}
    assert F["re"][F["s"] == 0] == pytest.approx(-2) and (F["error"][F["s"] < 0] > 0).all()
    assert (rho["rho"] > rho["error"]).all() and (rho["c"] < 1).all()


def test_a_potential_of_ones_own(follow):
    follow(2)
    (pole,), delta, levels = table("poles.csv"), table("delta.csv"), table("levels.csv")
    assert abs(pole["s"] - 3.64) < pole["error"] + 0.01 and pole["g2"] > 0 and (delta["delta"] > 0).all()
    levels = levels[levels["s"] < 10.5]  # δ jumps at the resonance there.
    assert delta["delta"] == pytest.approx(np.interp(delta["s"], levels["s"], levels["delta"]), abs=0.08)
    assert table("double-sine/coupling-5/bound-states.csv")["s"] == pytest.approx(pole["s"])


def test_a_figure_of_the_paper(follow):
    follow(3)
    curves = table("paper/FFplot.csv")
    drawn = curves["y"][(curves["coupling"] == 6) & (curves["x"] == -100)]
    assert drawn == pytest.approx(table("point.csv")["re"]) and Path("paper/FFplot.png").stat().st_size


@pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
def test_a_spectrum_as_a_coupling_grows(follow):
    model = follow(4)["model"]
    assert [x.sector for x in model.masses] == ["odd", "even", "odd"] and Path(
        "double-sine-gordon.png"
    ).exists()
    assert model.resonances[0].value == pytest.approx(11.56, abs=model.resonances[0].error)


def test_the_page_on_the_command_line_names_every_command_and_flag():
    page = (DOCS / "cli.md").read_text("utf-8")
    for name, command in cli._lct.commands.items():
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("--")]
        assert f"| `{name}" in page and all(flag in page for flag in flags), name
