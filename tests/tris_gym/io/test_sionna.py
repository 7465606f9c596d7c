"""What Sionna returns, saved as its users save it: a frequency response is read, paths are not."""

import h5py
import numpy as np
import pytest
import scipy.io

from support import complex_normal
from tris_gym import InputError
from tris_gym.io import load_channels

SIONNA = {"format": "sionna", "array": "4x1"}
AXES = "user,rx_antenna,tx,unit,time,subcarrier"
RESPONSE = complex_normal(np.random.default_rng(0), 3, 1, 1, 4, 5, 1)
EXPECTED = RESPONSE[:, 0, 0, ::-1, :, 0].T.conj()
DELAYS = np.broadcast_to([0, 1e-8, 3e-8, 2e-7, -1], (3, 1, 5))


def pair(values):
    return np.array([values.real, values.imag])


def plane_waves(strengths):
    """Return a wave from a direction of its own for each user, and each of `strengths`."""
    slopes = np.random.default_rng(1).uniform(-3, 3, (3, 1, 1, 1, len(strengths)))
    return (strengths * np.exp(1j * slopes * np.arange(4)[:, None]))[..., None].astype("c8")


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        file.update(variables)


WRITERS = {
    "a.npz": lambda path, variables: np.savez(path, **variables),
    "a.h5": save_hdf5,
    "a.mat": scipy.io.savemat,
    "small.mat": lambda path, variables: scipy.io.savemat(path, variables, do_compression=True),
}


@pytest.fixture(params=WRITERS)
def save(request, tmp_path):
    def write(**variables):
        WRITERS[request.param](tmp_path / request.param, variables)
        return tmp_path / request.param

    return write


def test_the_default_pair_saved_with_numpy(tmp_path):
    np.save(tmp_path / "h.npy", (RESPONSE.real, RESPONSE.imag))
    np.testing.assert_array_equal(load_channels(tmp_path / "h.npy", **SIONNA), EXPECTED)
    with pytest.raises(InputError, match='Remove the ",0"'):
        load_channels(tmp_path / "h.npy", "array,0", **SIONNA)


def test_a_pair_is_told_from_a_batch_of_two(save):
    two = np.array([RESPONSE, 2 * RESPONSE])
    path = save(pair=pair(RESPONSE), two=two, re=two.real, im=two.imag)
    np.testing.assert_array_equal(load_channels(path, "pair", **SIONNA), EXPECTED)
    for variable in ("two", "re,im"):
        loaded = load_channels(path, variable, **SIONNA)
        np.testing.assert_array_equal(loaded, [*EXPECTED, *2 * EXPECTED])


def test_batches_of_pairs(save):
    pairs = np.array([pair(RESPONSE)] * 3)
    path = save(outer=pairs, inner=pairs.swapaxes(0, 1), either=pairs[:2])
    for variable in ("outer", "inner"):
        np.testing.assert_array_equal(load_channels(path, variable, **SIONNA), [*EXPECTED] * 3)
    with pytest.raises(InputError, match=r"batch,part,.* or part,batch,.*--axes"):
        load_channels(path, "either", **SIONNA)


@pytest.mark.parametrize(
    ("variables", "options", "cure"),
    [
        (
            {"h": pair(RESPONSE)},
            {"axes": f"batch,{AXES}", "convention": "plain"},
            'name that axis "part"',
        ),
        ({"h": RESPONSE.real, "g": RESPONSE.imag}, SIONNA, "g holds the other part"),
        ({"h": RESPONSE.real}, SIONNA, "save both of its parts"),
    ],
)
def test_dropping_the_imaginary_part_is_not_offered_where_there_is_one(
    save, variables, options, cure
):
    with pytest.raises(InputError, match=cure) as caught:
        load_channels(save(**variables), "h", **options)
    assert ",0" not in str(caught.value)


@pytest.mark.parametrize(
    "variables",
    [
        {"a": RESPONSE, "tau": DELAYS},
        {"a": RESPONSE, "arr_1": DELAYS},
        {"a": RESPONSE, "delays_ns": 1e9 * DELAYS},
        {"a": pair(RESPONSE), "tau": DELAYS},
        {"a": RESPONSE, "tau": np.zeros((3, 1, 1, 4, 5))},
        {"a": np.array([RESPONSE] * 2), "tau": np.array([DELAYS] * 2)},
        {"a": RESPONSE.repeat(7, axis=-1), "tau": DELAYS},
        {"a": plane_waves([2e-4, 2e-5, 0])},
        {"a": pair(plane_waves([2e-4, 1e-4]))},
    ],
)
def test_an_impulse_response_is_refused(save, variables):
    with pytest.raises(InputError, match=r"paths of Sionna's cir\(\).*cfr\(\)"):
        load_channels(save(**variables), "a", **SIONNA)


def test_an_impulse_response_is_refused_as_targets_too(save):
    path = save(h=RESPONSE, a=plane_waves([5, 4, 3, 2, 1]))
    with pytest.raises(InputError, match=r"^a .* cir\(\)"):
        load_channels(path, "h", target_variable="a", **SIONNA)


@pytest.mark.parametrize(
    ("variables", "axes"),
    [
        ({"h": RESPONSE, "tau": DELAYS[..., :4]}, None),
        ({"h": RESPONSE, "snr_db": 20 + DELAYS}, None),
        ({"h": RESPONSE[..., :1, :], "tau": DELAYS[..., :1]}, None),
        ({"h": plane_waves([1, 0.9, 0, 0.8, 0.7])}, None),
        ({"h": RESPONSE, "tau": DELAYS}, AXES),
    ],
)
def test_a_frequency_response_is_not_taken_for_paths(save, variables, axes):
    loaded = load_channels(save(**variables), "h", axes, **SIONNA)
    np.testing.assert_array_equal(loaded, variables["h"][:, 0, 0, ::-1, :, 0].T.conj())


def test_one_path_is_not_offered_as_the_channel(save):
    path = save(a=RESPONSE[:, 0, 0, :, :, 0])
    with pytest.raises(InputError, match="impulse response"):
        load_channels(path, "a", "user,unit,paths", "plain")
    loaded = load_channels(path, "a", "user,unit,paths", "plain", select="paths=0")
    np.testing.assert_array_equal(loaded, EXPECTED[:1, ::-1])
