"""Subscripts into MATLAB's cell and struct arrays pick what MATLAB picks, and renumber nothing."""

import numpy as np
import pytest
import scipy.io

from support import save_mat73
from tris_gym import InputError
from tris_gym.io import load_channels, read_recording

EMPTY = np.zeros((0, 0))


def cells(rows):
    """Return a cell array in which a number n is a channel of two units, both n + j."""
    array = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(array.shape):
        entry = rows[row][column]
        array[row, column] = np.full((2, 1), entry + 1j) if isinstance(entry, int) else entry
    return array


def structs(rows):
    array = np.empty((len(rows), len(rows[0])), [("H", object)])
    array["H"] = cells(rows)
    return array


@pytest.fixture(scope="module", params=[scipy.io.savemat, save_mat73])
def path(request, tmp_path_factory):
    full, holed = [[11, 12, 13], [21, 22, 23]], [[11, 12, 13], [21, EMPTY, 23]]
    parts = [[np.full((2, 1), float(number)) for number in row] for row in full]
    variables = {
        "c": cells(full),
        "s": structs(full),
        "one": structs([[7]]),
        "cube": np.stack([cells(full), cells([[31, 32, 33], [41, 42, 43]])], axis=2),
        "parts": cells(parts),
        "nested": cells([[cells([[1, 2]]), cells([[3, 4]])]]),
        "ragged": cells([[cells([[1]]), cells([[2, 3]])]]),
        "holed": cells(holed),
        "holed_s": structs(holed),
        "noted": cells([[1, "lost", 3]]),
        "hollow": cells([[cells([[1, 2]]), EMPTY, cells([[5, 6]])]]),
    }
    path = tmp_path_factory.mktemp("cells") / "cells.mat"
    request.param(path, variables)
    return path


def numbers(path, variable, axes, **options):
    """Return the number of the entry that each block and user came from."""
    channels = load_channels(path, variable, f"{axes}unit,column", "hermitian", **options)
    return channels[:, 0].real.tolist()


# Octave gives these for the same subscripts.
@pytest.mark.slow
@pytest.mark.parametrize("form", ["c{%s}", "s(%s).H"])
@pytest.mark.parametrize(
    ("subscript", "expected"),
    [
        (":", [11, 21, 12, 22, 13, 23]),
        ("1:4", [11, 21, 12, 22]),
        ("2:2", [21]),
        ("2,:", [21, 22, 23]),
        (" : , 3 ", [13, 23]),
        ("1,2:end", [12, 13]),
        ("end,[3, 1]", [23, 21]),
        ("[1 4:5]", [11, 22, 13]),
        ("1:2:end", [11, 12, 13]),
        ("end:-2:1", [23, 22, 21]),
        ("2:end-1", [21, 12, 22, 13]),
        ("end - 1,[end-2 end]", [11, 13]),
        ("1,:,1", [11, 12, 13]),
    ],
)
def test_a_range_is_one_axis(path, form, subscript, expected):
    assert numbers(path, form % subscript, "user,") == [expected]


@pytest.mark.parametrize(
    ("variable", "axes", "expected"),
    [
        ("c{2,3}", "", [[23]]),
        ("one(1).H", "", [[7]]),
        ("one(:).H", "user,", [[7]]),
        ("c{:,:}", "block,user,", [[11, 12, 13], [21, 22, 23]]),
        ("s(:,2:3).H", "user,block,", [[12, 22], [13, 23]]),
        ("cube{2,:,:}", "user,block,", [[21, 22, 23], [41, 42, 43]]),
        ("cube{1,:}", "user,", [[11, 12, 13, 31, 32, 33]]),
        ("nested{:}{:}", "block+user=2,", [[1, 2], [3, 4]]),
        ("nested{:}{1,2}", "user,", [[2, 4]]),
        ("ragged{:}{:}", "block,", [[1], [2], [3]]),
        ("holed{2,[1 3]}", "user,", [[21, 23]]),
    ],
)
def test_several_subscripts(path, variable, axes, expected):
    assert numbers(path, variable, axes) == expected


def test_picks_along_both_axes_of_a_cell(path):
    assert numbers(path, "c{:,:}", "user,block,", users=1, select="block=1-2") == [[22], [23]]


def test_a_comma_outside_the_brackets_separates_the_parts(path):
    channels = load_channels(path, "parts{1,:}, parts{2,:}", "user,unit,column", "hermitian")
    assert channels[0, 0].tolist() == [11 + 21j, 12 + 22j, 13 + 23j]
    assert numbers(path, "parts{2,:},0", "user,") == [[21, 22, 23]]


@pytest.mark.parametrize(
    ("variable", "message"),
    [
        ("holed{:}", r"holed\{4\} in .* is empty.* 1 of 6.*--skip-invalid"),
        ("holed{1:4}", r"holed\{4\} in .* is empty"),
        ("holed_s(2,:).H", r"holed_s\(4\).H in .* is empty"),
        ("noted{:}", r"noted\{2\} in .* not a full numeric array"),
        ("hollow{:}{:}", r"hollow\{2\}\{:\} in .* is empty"),
        ("holed{2,2}", "no numeric array"),
        ("c(:)", "no numeric array"),
        ("ragged{:}{:,:}", "differ in size"),
        *[
            (f"c{{{subscript}}}", "c is a 2x3 cell array.*indices from 1")
            for subscript in ("0:2", "7", "3,:", "4:1", "1:99999999999", "end+1", "end-9")
        ],
        *[
            (f"c{{{subscript}}}", "Cannot read the subscripts of c.*Write each like")
            for subscript in ("1:0:4", "first", "", "1:end/2")
        ],
    ],
)
def test_what_is_not_there_is_refused(path, variable, message):
    with pytest.raises(InputError, match=message):
        numbers(path, variable, "user,")


@pytest.mark.parametrize("variable", ["holed{:,:}", "holed_s(:,:).H"])
def test_a_skipped_empty_entry_keeps_its_number(path, variable):
    file = read_recording(path, variable, "user,block,unit,column", "plain", skip_invalid=True)
    assert file.skipped == (1,)
    assert file.recording.channels[:, 0].real.tolist() == [[11, 21], [13, 23]]
    assert numbers(path, variable, "block,user,", users=2, skip_invalid=True) == [[13], [23]]


def test_an_empty_entry_of_unknown_length_cannot_be_skipped(path):
    with pytest.raises(InputError, match=r"hollow\{2\}.* \[1 3\]\.$"):
        numbers(path, "hollow{:}{:}", "block,", skip_invalid=True)
