"""One variable for each user, and MATLAB's objects beside the channels."""

import struct
import zlib

import numpy as np
import pytest
import scipy.io

from support import complex_normal, save_mat73
from tris_gym import InputError
from tris_gym.io import load_channels, read_recording
from tris_gym.utils.errors import InputWarning

CLEAN = complex_normal(np.random.default_rng(0), 5, 4, 3)
USERS = {f"h{user + 1}": CLEAN[:, :, user].T for user in range(3)}  # Each is (units, blocks).
EACH = {"axes": "unit,block", "convention": "hermitian"}
WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "v4.mat": lambda path, variables: scipy.io.savemat(path, variables, format="4"),
    "v5.mat": scipy.io.savemat,
    "v73.mat": save_mat73,
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    parts = {"Hr": USERS["h1"].real, "Hi": USERS["h1"].imag, "short": USERS["h1"][:2]}
    reals = {name.replace("h", "g"): values.real for name, values in USERS.items()}
    WRITERS[request.param](tmp_path / request.param, USERS | parts | reals)
    return tmp_path / request.param


@pytest.mark.parametrize(
    ("variable", "options", "expected"),
    [
        ("h1,h2", {}, CLEAN[..., :2]),
        ("h3, h1, h2", {}, CLEAN[..., [2, 0, 1]]),
        ("h1,h2,h3", {"users": "2,1", "select": "block=1-2"}, CLEAN[1:3, :, [2, 1]]),
        ("Hr,Hi", {}, CLEAN[..., :1]),
        ("g1,g2,0", {}, CLEAN[..., :2].real),
    ],
)
def test_a_list_has_one_variable_for_each_user(path, variable, options, expected):
    np.testing.assert_array_equal(load_channels(path, variable, **EACH, **options), expected)


def test_a_list_has_one_variable_for_each_target(path):
    file = read_recording(path, "h1", **EACH, target_variable="h2,h3", target_axes="unit,block")
    np.testing.assert_array_equal(file.recording.targets, CLEAN[..., 1:])


@pytest.mark.parametrize(
    ("variable", "options", "message"),
    [
        ("h1,g2", {}, "h1 .* is complex, but g2 .* is real"),
        ("h1,short", {}, "differ in shape"),
        ("h1,h2,0", {}, 'already complex. Remove the ",0"'),
        ("Hr,Hi,g1,g2", {}, "is real"),
        ("h1,h2", {"axes": "unit,user"}, "Each variable of h1,h2 is one user"),
        ("h1,h2", {"axes": "unit"}, r"names 1 axes but each variable \(4, 5\) has 2"),
        ("h1,h2", {"axes": None}, "like --axes block,unit\\."),
    ],
)
def test_a_list_with_two_readings_or_none_is_refused(path, variable, options, message):
    with pytest.raises(InputError, match=message):
        load_channels(path, variable, **EACH | options)


def test_two_real_variables_that_may_be_two_users_get_a_warning(path):
    with pytest.warns(InputWarning, match="If each variable is a separate user, give g1,g2,0"):
        loaded = load_channels(path, "g1,g2", **EACH)
    np.testing.assert_array_equal(loaded[..., 0], CLEAN[..., 0].real + 1j * CLEAN[..., 1].real)
    assert load_channels(path, "g1,g2", "unit,user", "hermitian").shape == (1, 4, 5)


def test_each_user_may_have_an_axis_of_parts(tmp_path):
    path, options = tmp_path / "a.npz", EACH | {"axes": "part,unit,block"}
    np.savez(path, **{name: [values.real, values.imag] for name, values in USERS.items()})
    np.testing.assert_array_equal(load_channels(path, "h1,h2,h3", **options), CLEAN)
    np.testing.assert_array_equal(load_channels(path, "h1,h2,0", **options), CLEAN[..., :2])
    with pytest.warns(InputWarning, match="h1,h2,0"), pytest.raises(InputError, match="complex"):
        load_channels(path, "h1,h2", **options)


def test_listed_variables_may_state_their_axes_if_they_agree(tmp_path):
    path = tmp_path / "a.npz"
    axes = {"h1_axes": "unit,block", "h2_axes": "unit,block", "h3_axes": "block,unit"}
    np.savez(path, **USERS, **axes, convention="hermitian")
    np.testing.assert_array_equal(load_channels(path, "h1,h2"), CLEAN[..., :2])
    with pytest.raises(InputError, match="state different axes"):
        load_channels(path, "h1,h3")


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def matrix(matlab_class, *elements):
    return element(14, element(6, struct.pack("<II", matlab_class, 0)) + b"".join(elements))


def unnamed(matlab_class, kind, values):
    shape = element(5, struct.pack("<ii", len(values), 1))
    return matrix(matlab_class, shape, element(1, b""), element(kind, values.tobytes()))


@pytest.mark.parametrize("is_compressed", [False, True])
def test_matlabs_objects_are_skipped(tmp_path, is_compressed):
    """An object has no shape. MATLAB keeps its contents in unnamed bytes at the end of the file."""

    def stored(variable):
        packed = zlib.compress(variable)
        return struct.pack("<II", 15, len(packed)) + packed if is_compressed else variable

    def matlab_object(name, kind):
        reference = unnamed(13, 6, np.array([0xDD000000, 2, 1, 1, 1, 1], "<u4"))
        return stored(matrix(17, *(element(1, text) for text in (name, b"MCOS", kind)), reference))

    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {"H": CLEAN}, do_compression=is_compressed)
    plain = path.read_bytes()
    before = matlab_object(b"note", b"string") + matlab_object(b"log", b"table")
    after = matlab_object(b"when", b"datetime") + stored(unnamed(9, 2, np.zeros(64, np.uint8)))
    path.write_bytes(plain[:128] + before + plain[128:] + after)
    for variable in ("H", None):
        loaded = load_channels(path, variable, "block,unit,user", "hermitian")
        np.testing.assert_array_equal(loaded, CLEAN)
    with pytest.raises(InputError, match=r"no numeric array 'log'. It holds H \(5, 4, 3\)\."):
        load_channels(path, "log")
