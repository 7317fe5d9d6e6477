import itertools
import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from lct_nb.base import InputError
from lct_nb.model import inputs

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
finite = st.floats(allow_nan=False, allow_infinity=False)
scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.complex_numbers() | st.binary()
anything = st.recursive(scalars | st.text() | st.text("019.,:-e[]() "), lambda x: st.lists(x, max_size=3))


@seeded
@given(st.lists(finite, min_size=1, max_size=6))
def test_every_spelling_of_a_list_agrees(values):
    for form in (values, np.array(values), str(values), str(tuple(values)), ",".join(map(repr, values))):
        assert inputs.parse_numbers(form, "s") == tuple(values)
        assert inputs.parse_points(form).tolist() == values


@seeded
@given(st.integers(-9999, 9999), st.integers(-999, 999).filter(bool), st.integers(0, 50), st.integers(0, 5))
def test_a_range_equals_its_points_typed_out(start, step, count, digits):
    points = [Decimal(start + i * step).scaleb(-digits) for i in range(count + 1)]
    text = f"{points[0]}:{points[-1]}:{Decimal(step).scaleb(-digits)}"
    assert inputs.parse_numbers(text, "s") == tuple(map(float, points))


def test_a_range_never_passes_its_end():
    assert inputs.parse_numbers("0:1:0.4", "s") == (0, 0.4, 0.8)


@seeded
@given(anything)
def test_any_object_gives_finite_numbers_or_a_named_error(value):
    for parse in (inputs.parse_numbers, inputs.parse_points, inputs.parse_couplings, inputs.parse_dmax):
        try:
            result = np.array(parse(value, "thing"), dtype=float)
        except InputError as error:
            assert str(error).startswith("thing")
        else:
            assert result.size and np.isfinite(result).all()


@seeded
@given(arrays.arrays(float, arrays.array_shapes(min_dims=0, max_side=3), elements=finite))
def test_points_keep_their_shape(s):
    for form in (s, s.tolist()):
        points = inputs.parse_points(form)
        assert points.shape == s.shape and (points == s).all() and not np.shares_memory(points, s)


@pytest.mark.parametrize("parse", [inputs.parse_numbers, inputs.parse_points])
@pytest.mark.parametrize(
    "value, cause",
    [
        *[(empty, "empty") for empty in ("", "[]", [], np.array([]), "1,,2", "5:1:1")],
        *[(bad, "finite") for bad in ("nan", "1,inf", "1e999", [1, math.nan], np.array([np.inf]), "0:inf:1")],
        *[(bad, "a number") for bad in (True, [1, True], np.array([True]), None, "one", b"1", {1: 2})],
        *[(bad, "real") for bad in (1j, np.array([1 + 0j]))],
        ([[1, 2], [3]], "a number"),
        ("1:2", "start:stop:step"),
        ("1:2:0", "zero"),
        ("0:1e300:1e-300", "more than"),
        ([10**400], "too large"),
    ],
)
def test_bad_lists_name_the_cause(parse, value, cause):
    with pytest.raises(InputError, match=f"^s.*{cause}"):
        parse(value, "s")


def test_an_endless_list_is_refused(monkeypatch):
    monkeypatch.setattr(inputs, "_LONGEST", 100)
    with pytest.raises(InputError, match="more than 100"):
        inputs.parse_numbers(itertools.count(), "s")


@pytest.mark.parametrize("parse", [inputs.parse_dmax, inputs.parse_nmax])
def test_whole_numbers(parse):
    for good in (40, 40.0, "40", " 40.0", np.int32(40), np.array(40)):
        assert parse(good) == 40 and type(parse(good)) is int
    for bad in (0, -1, 2.5, "2.5", True, "", math.inf, [40]):
        with pytest.raises(InputError, match="^[dn]max"):
            parse(bad)


def test_couplings_and_choices():
    assert math.copysign(1, inputs.parse_coupling("-0")) == 1
    with pytest.raises(InputError, match="negative"):
        inputs.parse_couplings("1,-1e-9")
    assert inputs.parse_choice("sdfree", "figure", ["SDFree"]) == "SDFree"
    with pytest.raises(InputError, match="figure must be one of SDFree"):
        inputs.parse_choice(None, "figure", ["SDFree"])
