"""CSV as MATLAB, NumPy, pandas and spreadsheets write it."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support import complex_normal
from tris_gym import InputError
from tris_gym.io import load_channels

CLEAN = [[[1.5 + 2j, -0.25j], [3e-5 - 4j, -1 + 0.5j]]]
ROWS = "1.5+2j,0-0.25j\n3e-5-4j,-1+0.5j\n"
JULIA = "1.5 + 2.0im,0.0 - 0.25im\n3.0e-5 - 4.0im,-1.0 + 0.5im\n"
PARTS = "1.5,2,0,-0.25\n3e-5,-4,-1,0.5\n"
LONG = "unit,user,re,im\n2,2,-1,0.5\n1,1,1.5,2\n1,2,0,-0.25\n2,1,3e-5,-4\n"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "mes canaux é.csv"

    def write_and_load(text, axes="unit,user", encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return load_channels(path, axes=axes, convention="hermitian", **options)

    return write_and_load


@pytest.mark.parametrize(
    "text",
    [
        ROWS,
        ROWS.replace("j", "i"),
        "1.5 + 2i, 0 - 0.25i\n3E-5 - 4i, \u22121 + 0.5*I",
        " (1.5+2j)  (0+-0.25j)\n (3e-5-4j)  (-1+0.5j)\n",
        ROWS.replace(",", "\t"),
        *(JULIA.replace(",", mark) for mark in ",;\t "),
        "1.5f0 + 2.0f0im,0.0f0 - 0.25f0im\n3.0f-5 - 4.0f0im,-1.0f0 + 0.5f0im\n",
        "Float16(1.5) + Float16(2.0)im,Float16(0.0) + Float16(-0.25)im\n3e-5-4im,-1+0.5*im\n",
        "sep=;\n" + ROWS.replace(",", ";").replace(".", ","),
        '"1,5+2j","0-0,25j"\n"3e-5-4j","-1+0,5j"\n',
        ROWS.replace("\n", ",,\r\n,,,\r\n\r\n"),
        "Mesures d'été; \"salle 2.1\n\nuser 0,user 1\n" + ROWS,
        "# 2 users, 1.5 m high\n" + ROWS + "# end\n",
        "0,1\n" + ROWS,
        ",0,1\n0,(1.5+2j),-0.25j\n1,(3e-05-4j),(-1+0.5j)\n",
        "unit,a,b\n2,3e-5-4j,-1+0.5j\n1,1.5+2j,-0.25j\n",
        "h0_re,h0_im,h1_re,h1_im\n" + PARTS,
        "# I Q I Q\n" + PARTS.replace(",", " "),
        "Im(a),Im(b),Re(a),Re(b)\n2,-0.25,1.5,0\n-4,0.5,3e-5,-1\n",
        LONG,
        LONG.replace("im\n", "im\n,,[V],[V]\n"),
        ",,1.5+2j,0-0.25j\n,,3e-5-4j,-1+0.5j\n",
    ],
)
def test_each_spelling_gives_the_clean_numbers(load, text):
    np.testing.assert_array_equal(load(text), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(load, encoding):
    np.testing.assert_array_equal(load("Mesuré\r\n" + ROWS, encoding=encoding), CLEAN)


def test_unnamed_parts_follow_the_axes(load):
    np.testing.assert_array_equal(load(PARTS, "unit,user+part"), CLEAN)
    np.testing.assert_array_equal(load("1.5,0,2,-0.25\n3e-5,-1,-4,0.5", "unit,part+user"), CLEAN)


@given(
    shape=st.tuples(*[st.integers(1, 3)] * 3),
    order=st.permutations(range(3)),
    delimiter=st.sampled_from(",;\t "),
)
def test_index_columns_in_any_order_round_trip(load, shape, order, delimiter):
    rng = np.random.default_rng(shape)
    clean = 1e-5 * complex_normal(rng, *shape)
    rows = [[("block", "unit", "user")[axis] for axis in order] + ["real", "imag"]]
    for place in map(tuple, rng.permutation(list(itertools.product(*map(range, shape))))):
        rows.append([place[axis] for axis in order] + [clean[place].real, clean[place].imag])
    text = "\n".join(delimiter.join(map(str, row)) for row in rows)
    np.testing.assert_array_equal(load(text, axes=None), clean)


@pytest.mark.parametrize(
    ("text", "axes", "message"),
    [
        (PARTS, "unit,user", r"is real.*user\+part"),
        (ROWS, None, "--axes unit,user"),
        (LONG, "user,unit", "the file says unit,user"),
        ("user,a,b\n0,1j,2j\n1,3j,4j", "unit,user", "the file says user"),
        ("1.5+2k\n3+4j\n", "unit,user", r"line 1: '1.5\+2k' is not a number"),
        (ROWS + "total,none\n", "unit,user", "line 3: 'total'"),
        (ROWS + "1+2j\n", "unit,user", "line 3, has 1 cells"),
        (ROWS + "1+2j,\n", "unit,user", "block 0, user 1"),
        ("#N/A,#N/A\n" + ROWS, "unit,user", "block 0, user 0"),
        (LONG.rsplit("\n", 2)[0], None, "block 0, user 0"),
        ("#DIV/0!,1j\n" + ROWS, "unit,user", "block 0, user 0"),
        ("1j,,2j\n3j,,4j\n", "unit,user", "block 0, user 1"),
        ("NaN + NaN*im,1im\n" + JULIA, "unit,user", "NaN or an infinity in block 0, user 0"),
        ("1im,NaN32 - Inf32*im\n" + JULIA, "unit,user", "NaN or an infinity in block 0, user 1"),
        (JULIA + "im,1im\n", "unit,user", "line 3: 'im' is not a number"),
        ("a,b\n1j,\n3j,\n", "unit,user", "block 0, user 1"),
        ("1.5,(0.5)\n", "unit,part", "may stand for a negative"),
        (LONG + "1,2,7,7\n", None, "several rows with the indices 1, 2"),
        ("1,1+2j\n2,3+4j\n", "unit,user", "Column 1 .* may be an index"),
        ("id,re,im\n1,2,3\n2,4,5\n", "unit,user", "Column 'id'"),
        ("0,1\n0.5,0.25\n", "unit,part", "may be column numbers or data"),
        ("1,5;2.5\n", "unit,part", "decimal mark is unclear"),
        ('"1,234",5\n', "unit,part", "decimal mark or a thousands"),
        ("1.234;5\n", "unit,part", "decimal mark or a thousands"),
        ("only,words\n", "unit,user", "no row of numbers"),
        ("\0\0\0\1\2", "unit,user", "not a text file"),
    ],
)
def test_what_has_two_readings_or_none_is_refused(load, text, axes, message):
    with pytest.raises(InputError, match=message):
        load(text, axes)


def test_scattered_indices_cannot_expand_past_the_limit(load):
    text = "block,unit,user,h\n" + "".join(f"{n},{n},{n},1j\n" for n in range(60))
    with pytest.raises(InputError, match="--max-bytes"):
        load(text, None, max_bytes=1e6)
