"""Models and results in the hands of ordinary Python, NumPy and pandas."""

import copy
import io
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import redirect_stdout

import numpy as np
import pandas
import pytest
from scipy.integrate import quad

from lct_nb import (
    AccuracyWarning,
    InputError,
    LargeN,
    Phi4,
    Schwinger,
    SineGordon,
    Truncation,
    covariance,
    load,
    save,
    smooth_poles,
    to_table,
)
from lct_nb.exact import large_n, sinh_gordon
from lct_nb.exact.perturbative import form_factor, free_correlator

COMPLEX = np.array([-3 + 2j, 2 - 1j, 8 + 3j, 8 - 0.01j, 30 + 5j])


@pytest.fixture(scope="module")
def model():
    return Phi4(3, 14)


@pytest.mark.parametrize("method", ["best", "paper", "raw"])
@pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
def test_a_model_that_has_worked_can_be_pickled(method):
    with ThreadPoolExecutor(1) as executor:
        model = Phi4(3, 14, method=method, executor=executor)
        before = model.mass, model.c_function(8), model.form_factor(-1)
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        after = twin.mass, twin.c_function(8), twin.form_factor(-1)
        assert [x.value for x in after] == [x.value for x in pickle.loads(pickle.dumps(before))]


def test_a_result_is_a_number(model):
    mass = model.mass
    assert float(mass) == mass.value and f"{mass:.3f}" == "0.990" and round(mass, 2) == 0.99
    assert f"{mass}" == repr(mass) and mass**2 == mass.value**2 and 1 - mass > 0 and mass < 1
    assert np.array([mass, mass]).tolist() == 2 * [mass.value] and {mass: 1}[mass] and mass
    assert float(model.form_factor(-1)) == model.form_factor(-1).value.real
    with pytest.raises(TypeError, match="complex"):
        float(model.form_factor(8))


def test_a_result_is_an_array_and_a_table(model):
    rho = model.spectral_density([5, 8, 20])
    assert len(rho) == 3 and np.array_equal(np.asarray(rho), rho.value) and np.max(rho) == rho.value[0]
    assert [float(point) for point in rho] == rho.value.tolist() and rho[-1].error == rho.error[-1]
    assert f"{rho:.2f}" == "[" + ", ".join(f"{x:.2f}" for x in rho.value) + "]"
    assert pandas.DataFrame(rho).to_dict("list") == {
        "s": [5, 8, 20],
        "value": list(rho.value),
        "error": list(rho.error),
    }
    assert pandas.DataFrame(model.mass)["value"].tolist() == [model.mass.value]
    with pytest.raises(TypeError, match="3 values"):
        float(rho)


def test_a_copy_of_a_result_equals_it_and_no_other_does(model):
    results = [
        *(model.mass, Phi4(3, 14, method="raw").mass, model.form_factor(-1), model.form_factor([-1, 8])),
        *(model.spectral_density([[5, 8], [9, 10]]), model.spectral_density([5, 8]), model.euclidean([5, 8])),
        *SineGordon(5, 14).bound_states,
        smooth_poles([4.1, 4.8, 6.5, 11, 30], [0.3, 0.25, 0.2, 0.15, 0.1]).spectral_density([5, 8]),
    ]
    for i, result in enumerate(results):
        for twin in (copy.copy(result), copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
            assert [twin == other for other in results] == [j == i for j in range(len(results))]
            assert not twin != result and hash(twin) == hash(result) and results.index(twin) == i
    assert Phi4(3, 14).mass == model.mass == model.mass.value and model.mass in {model.mass.value}
    assert Phi4(0, 5, method="raw").mass != Phi4(0, 6, method="raw").mass
    assert {*results[5]} == {*copy.deepcopy(results[5])}


def test_a_result_is_false_if_it_is_zero(model):
    assert not model.spectral_density(2) and not model.spectral_density([1, 2])
    assert [bool(point) for point in model.spectral_density([2, 5])] == [False, True]
    assert model.spectral_density([2, 5]) and int(model.form_factor(-1)) == -2


def test_several_points_are_a_result(model):
    rho, grid = model.spectral_density([5, 8, 20]), model.spectral_density([[5, 8, 20], [6, 7, 9]])
    for part in (rho[1:], rho[[1, 2]], rho[rho.s > 6], grid[0, 1:], next(iter(grid))[1:], rho[::-1][1::-1]):
        assert len(part) == 2 and part.s.tolist() == [8, 20] and part.settings == rho.settings
        assert part.error == pytest.approx(rho.error[1:]) and part.value == pytest.approx(rho.value[1:])
        assert pandas.DataFrame(part).shape == (2, 3) and len(repr(part).splitlines()) == 4
    assert len(rho[:0]) == 0 and not rho[:0] and repr(rho[:0]) and [x.s for x in reversed(rho)] == [20, 8, 5]
    assert len(model.mass[:]) == 1 and repr(model.mass[:]) and model.mass[0].error == model.mass.error
    assert Phi4(3, 14, method="raw").form_factor([-1, -2])[1:].error is None


def test_a_table_of_results_is_numbers_in_a_file(model):
    masses = [model.mass, Phi4(3, 12, 5, "raw").mass, SineGordon(5, 14).mass]
    text = pandas.DataFrame(to_table(masses)).to_csv(index=False)
    table = pandas.read_csv(io.StringIO(text))
    assert np.allclose(table["value"], masses, 1e-14, 0) and table["dmax"].tolist() == [14, 12, 14]
    assert table["error"].isna().tolist() == [False, True, False] and table["theory"][2] == "sine-gordon"
    assert np.allclose(table.plot("coupling", "value", yerr="error").lines[0].get_ydata(), masses)

    F = model.form_factor([[-1], [8]])
    mixed = to_table(F, [model.mass])
    assert (mixed["re"] + 1j * mixed["im"]).tolist() == [*F.value.ravel(), model.mass.value]
    assert np.array_equal(mixed["s"], [-1, 8, np.nan], equal_nan=True)
    (pole,) = SineGordon(5, 14).bound_states
    assert to_table(pole)["g2_error"].tolist() == [pole.g2.error] and to_table([]) == {}
    with pytest.raises(InputError, match="takes results"):
        to_table([model])


@pytest.mark.parametrize(
    "table",
    [pandas.DataFrame([5.0, 8.0]), pandas.Series([5, 8], index=[7, 9]), pandas.DataFrame({"s": [5, 8]})],
)
def test_a_table_gives_its_values_and_not_its_labels(model, table):
    assert np.array_equal(model.spectral_density(table).value.ravel(), model.spectral_density([5, 8]).value)


def test_a_masked_point_is_refused(model):
    with pytest.raises(InputError, match="finite"):
        model.spectral_density(np.ma.array([5.0, 8.0], mask=[0, 1]))


@pytest.mark.parametrize(
    ("name", "value"), [("coupling", 3), ("dmax", 14), ("nmax", None), ("method", "best")]
)
def test_the_settings_can_be_read_and_not_changed(model, name, value):
    assert getattr(model, name) == value
    with pytest.raises(AttributeError, match="make a new Phi4"):
        setattr(model, name, 12)


@pytest.mark.filterwarnings("ignore::lct_nb.AccuracyWarning")
@pytest.mark.parametrize("method", ["best", "paper"])
def test_complex_s_against_exact_results(method):
    assert Phi4(0, 24, method=method).correlator(COMPLEX).value == pytest.approx(
        free_correlator(COMPLEX), rel=1e-4
    )
    F = LargeN(3, 30, method=method).form_factor(COMPLEX)
    assert F.value == pytest.approx(large_n.form_factor(COMPLEX, 3), rel=0.02)
    if method == "best":
        assert Phi4(0.3, 20).form_factor(COMPLEX).value == pytest.approx(form_factor(COMPLEX, 0.3), abs=2e-3)


def test_complex_s_meets_both_sides_of_the_cut(model):
    for observable, below in ((model.correlator, lambda x: -np.conj(x)), (model.form_factor, np.conj)):
        on = observable(8).value
        found = observable([8 + 1e-6j, 8 + 1e-14j, 8 + 0j, 8 - 1e-6j, 8 - 1e-14j]).value
        assert found == pytest.approx([on, on, on, below(on), below(on)], abs=1e-5)
    assert model.truncation().correlator(-3 + 2j) == pytest.approx(model.correlator(-3 + 2j).value, rel=5e-3)
    with pytest.raises(InputError, match="real"):
        model.spectral_density(8 + 1j)


@pytest.mark.parametrize("a", [0.4, 3.0])
def test_the_sinh_gordon_form_factor_at_complex_s_is_its_omnes_integral(a):
    for s in COMPLEX[[0, 1, 2, 4]]:
        integral = quad(
            lambda t, s=s: sinh_gordon.phase_shift(t, a) / (t * (t - s)), 4, np.inf, complex_func=True
        )
        assert sinh_gordon.form_factor(s, a) == pytest.approx(-2 * np.exp(s / np.pi * integral[0]), rel=1e-6)


def test_numpy_may_be_told_to_raise(tmp_path, monkeypatch):
    monkeypatch.setenv("LCT_CACHE", str(tmp_path))
    with np.errstate(all="raise"):
        for each in (Phi4(0.01, 12), SineGordon(1e-3, 12, method="raw"), Schwinger(0.4, 12, nmax=2)):
            far = each.euclidean([1, 400, 700])
            assert far.value[0] > 0 and each.mass > 0 and each.correlator(-1e12) and each.truncation().m2 > 0
        save(tmp_path / "far.json", {"far": far})
        assert covariance(load(tmp_path / "far.json")["far"])[-1, -1] == 0
        assert np.geterr()["under"] == "raise"


def test_eigenvectors():
    # The paper's worked example.
    assert Truncation(1, 5).eigenvectors()[:, 0] == pytest.approx(
        [0.99994, -0.01036, -0.00280, 0.00033], abs=1e-5
    )
    cut = Truncation(6, 12.0)
    vectors, levels = cut.eigenvectors("even", 3), cut.levels("even", 3)
    assert cut.matrix("even") @ vectors == pytest.approx(vectors * levels, abs=1e-9)
    x = Truncation(6, 30).eigenvectors(basis="monomials")[:, 0]
    assert Truncation(6, 30).hamiltonian() @ x == pytest.approx(Truncation(6, 30).m2 * x, abs=1e-7)
    with pytest.raises(InputError, match="monomials"):
        Truncation(6, 30).eigenvectors()


@pytest.mark.parametrize(
    "arguments", [(-3, 12), (3, 12.5), (3, 0), (3, 12, 0), ("x", 12), (float("nan"), 12)]
)
def test_a_truncation_checks_its_arguments(arguments):
    with pytest.raises(InputError):
        Truncation(*arguments)


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "ascii"])
def test_results_print_in_a_legacy_encoding(encoding):
    model = Phi4(6, dmax=12)
    results = model, model.mass, model.truncation(), model.correlator("-20:0:1"), model.spectral_density(8)
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), encoding)) as stream:
        print(*results, f"{model.mass}", repr(results), flush=True)
    assert b"m/m0 = 0.96" in stream.buffer.getvalue()


def test_a_warning_points_to_the_line_that_asked():
    model = Phi4(0, 12, terms={20: 1e7})
    with pytest.warns(AccuracyWarning) as heard:
        _ = model.mass
    assert {each.filename for each in heard} == {__file__}
