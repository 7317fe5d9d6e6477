import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lct_nb.app.pole_files import read_poles
from lct_nb.base import InputError

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)
positive = st.floats(1e-200, 1e200)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("poles") / "pôles 1.csv"

    def read(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return np.transpose(read_poles(path)).tolist()

    return read


@seeded
@given(
    poles=st.lists(st.lists(positive, min_size=2, max_size=2), min_size=1, max_size=4),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    style=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    exponent=st.sampled_from(["e", "E", "D", "*^"]),
    order=st.permutations(range(3)),
    title=st.sampled_from(["", "Résultats, 2 runs", "# weight, mu2", "Table of mu2 and weight"]),
)
def test_every_dialect_gives_the_same_poles(read, poles, encoding, newline, style, exponent, order, title):
    separator, mark = style
    rows = [["Mu2", "WEIGHT", "n"]]
    rows += [[f"{x:.17e}".replace("e", exponent).replace(".", mark) for x in (*pole, 1)] for pole in poles]
    lines = [title, *(separator.join(row[i] for i in order) for row in rows)]
    assert read(newline.join(lines).encode(encoding)) == poles


@pytest.mark.parametrize(
    "text",
    [
        "# mu2 weight\n4.5 0.75\n19 0.25\n",
        "#\tmu2\tweight\tc\n4.5\t0.75\t1\n19\t0.25\t2\n",
        ",mu2,weight\n0,4.5,0.75\n1,19,0.25\n",
        "\tmu2\tweight\n0\t4.5\t0.75\n1\t19\t0.25\n",
        "mu2\t\tweight\n4.5\t\t0.75\n19.000000\t0.25\n",
        '"mu2","weight"\n"4,5","0,75"\n19,"0,25"\n',
        "```\nmu2;weight\n4,5;0.75\n19;0.25\n```\n",
        "sep=;\nmu2;weight;\n;;\n4,5;0,75;\n19;0,25;\n;;\n",
        "mu2,weight\n# weight,mu2\n4.5,0.75 # lowest\n19,0.25\n",
        'mu2, weight, note\n9/2, 0.75`20., "a, b"\n19., 2.5*^-1\n',
        "μ² (GeV²)  Weights\n-----  -----\n 0.45D+01 0.75\n 0.19+002 .25\n",
        "mu2 and weight of run 5\nsecond title\nmu2,weight\n4.5,0.75\n19,0.25",
    ],
)
def test_files_as_people_save_them(read, text):
    assert read(text) == [[4.5, 0.75], [19, 0.25]]


@pytest.mark.parametrize(
    "content, message",
    [
        ("", "empty"),
        ("4.5,0.75\n", "no line names.*line 1"),
        ("mu2,weight\n", "line 1: no poles"),
        ("mu2,weight,MU2\n1,2,3", "line 1: more than one column"),
        ("mu2,weight\n4,5,0,75", "line 2.*decimal commas"),
        ("n mu2 weight c\n1 4.5 0.75", "line 2: found 3"),
        ("mu2,weight\n\n4.5,", "line 3: weight is missing"),
        ("mu2,weight\n4.5,nan", "line 2: weight 'nan'"),
        ("mu2,weight\n4.5,1e999", "line 2.*too large"),
        ("mu2,weight\n5,1\n#N/A,0.5", "line 3: mu2 '#N/A'"),
        ('mu2,weight,note\n5,1,"a\n6,1"', "line 2: a quoted cell"),
        ("mu2,weight\n5,1\nTotal,1", "line 3: mu2 'Total'"),
        ("mu2,weight\n0,0.5", "line 2: mu2 must be positive"),
        ("mu2,weight\n5,-0.5", "line 2: weight must not be negative"),
        ("mu2\tweight\n1,234\t1", "line 2.*1,2340 or 1234"),
        ("mu2;weight\n1.234;1", "line 2.*thousands"),
        ("mu2;weight\n4,5;1\n1.234;1", "line 3.*thousands"),
        ("mu2;weight\n1.234,5;1", "line 2.*thousands"),
        ("mu2,weight\n5,1\nweight,mu2\n1,6", "line 3: a second header"),
        ("mu2,weight\n5,\nmu2,weight\n6,1", "line 2: weight is missing"),
        (b"PK\x03\x04\x14\x00\x00\x00\x08\x00", "not a text file"),
    ],
)
def test_ambiguous_files_name_the_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@seeded
@given(st.binary() | st.text('019.,;-e*^/"# \t\n').map("mu2,weight\n".__add__))
def test_any_bytes_give_poles_or_an_input_error(read, content):
    try:
        poles = np.array(read(content))
    except InputError as error:
        assert "pôles 1.csv" in str(error)
    else:
        assert np.isfinite(poles).all() and (poles[:, 0] > 0).all()


def test_a_missing_file_is_explained(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot read"):
            read_poles(path)
