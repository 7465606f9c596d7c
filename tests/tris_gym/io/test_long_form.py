"""A long-form CSV may have further columns, and none of them ever merges rows."""

import csv

import numpy as np
import pytest

from support import complex_normal
from tris_gym import InputError
from tris_gym.io import read_recording

CLEAN = 1e-5 * complex_normal(np.random.default_rng(0), 3, 2, 2)
PLACES = list(np.ndindex(CLEAN.shape))
INDICES = dict(zip(("block", "unit", "user"), np.transpose(PLACES).tolist(), strict=True))
PARTS = {"real": CLEAN.real.ravel().tolist(), "imag": CLEAN.imag.ravel().tolist()}
CELLS = {"h": CLEAN.ravel().tolist()}
FURTHER = {
    "remark": ["", "ok", "J", "7", "wifi", 'a "b", c; d | 1,5 or 2.5'] * 2,
    "timestamp": [f"2025-03-01 12:00:{row:02}.5" for row in range(12)],
    "Datum": ["01.03.2025"] * 12,
    "snr_db": [20 + row for row in range(12)],
    "flag": [0] * 12,
    "notes": [""] * 12,
    "time": [1740830400 + block for block in INDICES["block"]],
    "Time": [f"12:00:{row:02}" for row in range(12)],
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(columns, delimiter=",", **options):
        with (tmp_path / "a.csv").open("w", newline="") as stream:
            writer = csv.writer(stream, delimiter=delimiter)
            writer.writerows([columns, *zip(*columns.values(), strict=True)])
        return read_recording(tmp_path / "a.csv", convention="hermitian", **options)

    return write_and_read


@pytest.mark.slow
@pytest.mark.parametrize("name", FURTHER)
@pytest.mark.parametrize("values", [PARTS, CELLS])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_further_column_is_ignored_wherever_it_stands(read, name, values, delimiter):
    further = {name: FURTHER[name]}
    for columns in (
        further | INDICES | values,
        INDICES | further | values,
        INDICES | values | further,
    ):
        file = read(columns, delimiter)
        np.testing.assert_array_equal(file.recording.channels, CLEAN)
        assert file.describe().endswith(f"2 users; ignored {name}")


def test_decimal_commas_beside_dates_with_points(read):
    parts = {name: [str(each).replace(".", ",") for each in PARTS[name]] for name in PARTS}
    file = read(INDICES | parts | {"Datum": FURTHER["Datum"]}, ";")
    np.testing.assert_array_equal(file.recording.channels, CLEAN)


def test_a_remark_beside_parts_that_only_the_axes_name(read):
    columns = INDICES | {"x": PARTS["real"], "y": PARTS["imag"], "remark": ["ok"] * 12}
    file = read(columns, axes="block,unit,user,part")
    np.testing.assert_array_equal(file.recording.channels, CLEAN)


@pytest.mark.parametrize(
    "text",
    [
        "unit,user,re,im,remark\n0,0,1,2\n1,0,3,4,door open\n",
        "unit,user,re,im,remark\n0,0,1,2,door open; late\n1,0,3,4\n",
        "Columns: index, unit, user, re, im\nunit;user;re;im\n0;0;1;2\n1;0;3;4\n",
        "# unit user re im snr\n0 0 1 2 20\n1 0 3 4 21\n",
    ],
)
def test_files_typed_by_hand(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    file = read_recording(tmp_path / "a.csv", convention="hermitian")
    assert file.recording.channels.tolist() == [[[1 + 2j], [3 + 4j]]]


def test_a_second_complex_column_is_not_ignored(read):
    columns = INDICES | {"h_d": [1j] * 12, "h_i": CELLS["h"]}
    file = read(columns, axes="block,unit,user,link", select="link=1")
    np.testing.assert_array_equal(file.recording.channels, CLEAN)


def test_one_user_needs_no_column(read):
    columns = {name: each[::2] for name, each in (INDICES | PARTS | FURTHER).items()}
    del columns["user"], columns["Time"]
    np.testing.assert_array_equal(read(columns).recording.channels, CLEAN[..., :1])


@pytest.mark.parametrize("values", [PARTS, CELLS])
@pytest.mark.parametrize(
    ("name", "labels"), [("drop", [0, 1, 2]), ("room", "abc"), ("time", ["9:00", "9:01", "9:02"])]
)
def test_another_index_is_never_merged(read, values, name, labels):
    columns = INDICES | values
    columns[name] = [labels[block] for block in columns.pop("block")]
    with pytest.raises(InputError, match=f"several rows with the indices 0, 0.*column '{name}'"):
        read(columns)


def test_time_stays_an_index_where_it_tells_rows_apart(read):
    columns = INDICES | PARTS | {"time": INDICES["block"], "block": [0] * 12}
    file = read(columns)
    assert (file.axes, file.ignored_columns) == ("block,unit,user,time", ())
    np.testing.assert_array_equal(file.recording.channels, CLEAN)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (INDICES | PARTS | {"imag": ["lost"] * 12}, "line 2: 'lost' is not a number"),
        (INDICES | PARTS | {"user": ["UE1", "UE2"] * 6}, "'UE1' is not a number"),
        (INDICES | {"h": ["1+2k"] * 12}, r"'1\+2k' is not a number"),
        (INDICES | {"h": ["1+2k"] + ["1j"] * 11, "snr": [3] * 12}, r"'1\+2k' is not a number"),
        (
            INDICES | {"real": PARTS["real"], "imgg": PARTS["imag"]},
            "not part of a pair of real and imag",
        ),
        ({"run": ["ok"] * 8 + ["#2"] * 4} | INDICES | PARTS, "line 10, may be a comment or data"),
        # A column beside the users' own may be one more user.
        ({"unit": [0, 1], "a": [1j, 2j], "b": [0.5, 0.25]}, "real while other columns are complex"),
        ({"unit": [0, 1], "a": [1j, 2j], "b": ["1+2k", "3+4k"]}, "is not a number"),
    ],
)
def test_a_mistake_in_the_values_does_not_pass_for_a_remark(read, columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)
