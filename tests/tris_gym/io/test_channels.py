"""Every way of storing channels gives the clean numbers, or a line that says what to do."""

import pickle
import subprocess
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from support import DATA, as_matlab, complex_normal, needs_data, save_mat73
from tris_gym import InputError, Recording, Scenario, steering_vector
from tris_gym.io import load_channels, mean_snr_db, read_recording, rescale, snr_warning

CLEAN = complex_normal(np.random.default_rng(0), 5, 4, 3)
OURS = {"axes": "block,unit,user", "convention": "hermitian"}


def save_hdf5(path, variables):
    with h5py.File(path, "w") as file:
        for name, values in variables.items():
            file.create_dataset(name, data=values, compression="gzip")


def save_mat5(path, variables):
    converted = {name: as_matlab(value) for name, value in variables.items()}
    scipy.io.savemat(path, converted, do_compression=True)


WRITERS = {
    "a.npy": lambda path, variables: np.save(path, *variables.values()),
    "a.npz": lambda path, variables: np.savez_compressed(path, **variables),
    "a.h5": save_hdf5,
    "v5.mat": save_mat5,
    "raw.mat": scipy.io.savemat,
    "v73.mat": save_mat73,
}
MATLAB = ["v5.mat", "v73.mat"]
SEVERAL = ["a.npz", "a.h5", *MATLAB]


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    folder = tmp_path_factory.mktemp("données de l'été")

    def write(name, **variables):
        WRITERS[name](folder / name, variables)
        return folder / name

    return write


def refusal(*arguments, **options):
    with pytest.raises(InputError) as caught:
        read_recording(*arguments, **options)
    assert "\n" not in str(caught.value)
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize("name", WRITERS)
@given(
    shape=st.tuples(*[st.integers(1, 4)] * 3),
    order=st.permutations(range(4)),
    dtype=st.sampled_from(["<c16", ">c16", "<c8", ">c8"]),
    plain=st.booleans(),
    split=st.booleans(),
)
def test_every_format_and_axis_order_round_trips(save, name, shape, order, dtype, plain, split):
    clean = complex_normal(np.random.default_rng(shape), *shape).astype(dtype)
    values = (clean.conj() if plain else clean).astype(dtype)
    if split:
        values = np.stack([values.real, values.imag], axis=-1)
    order = [axis for axis in order if axis < values.ndim]
    axes = [("block", "unit", "user", "part")[axis] for axis in order]
    path = save(name, H=values.transpose(order))
    loaded = load_channels(path, axes=axes, convention="plain" if plain else "hermitian")
    assert loaded.dtype == np.complex128 and loaded.flags.c_contiguous and loaded.flags.writeable
    np.testing.assert_array_equal(loaded, clean)


@pytest.mark.parametrize("name", SEVERAL)
def test_parts_in_two_variables(save, name):
    path = save(name, Hr=CLEAN.real, Hi=CLEAN.imag, H=CLEAN, short=CLEAN.real[:2])
    np.testing.assert_array_equal(load_channels(path, "Hr, Hi", **OURS), CLEAN)
    np.testing.assert_array_equal(load_channels(path, "Hr,0", **OURS), CLEAN.real)
    assert "is real" in refusal(path, "Hr", **OURS)
    assert "is complex, but" in refusal(path, "H,Hi", **OURS)
    assert "differ in shape" in refusal(path, "Hr,short", **OURS)


def test_integer_samples_in_records(save):
    samples = np.zeros((1, 2, 1), [("re", ">i2"), ("im", ">i2")])
    samples["re"], samples["im"] = 3, -4
    assert load_channels(save("a.npy", H=samples), **OURS).tolist() == [[[3 - 4j], [3 - 4j]]]


@pytest.mark.parametrize("name", MATLAB)
@pytest.mark.parametrize(
    ("variable", "axes", "blocks"),
    [
        ("c{2}", "unit,user", [1]),
        ("c{:}", "block,unit,user", range(12)),
        ("s.inner.H", "block,unit,user", range(5)),
        ("drops(3).H", "unit,user", [2]),
        ("drops(:).H", "block,unit,user", range(5)),
        ("deep{1}.user{:}.channel", "block,unit,user", range(5)),
    ],
)
def test_cells_and_structs(save, name, variable, axes, blocks):
    twelve = np.concatenate([CLEAN, 2 * CLEAN, 3 * CLEAN])[:12]
    path = save(
        name,
        c=list(twelve),
        s={"inner": {"H": CLEAN}, "note": "text"},
        drops=tuple({"H": block, "seed": 1.0} for block in CLEAN),
        deep=[{"user": [{"channel": block} for block in CLEAN]}],
    )
    np.testing.assert_array_equal(load_channels(path, variable, axes, "hermitian"), twelve[blocks])


@pytest.mark.parametrize("name", MATLAB)
def test_text_and_scalars_do_not_make_a_file_ambiguous(save, name):
    path = save(name, s={"H": CLEAN, "note": "text"}, carrier=3.5e9, title="channels")
    assert read_recording(path, **OURS).variable == "s.H"


@pytest.mark.parametrize("name", MATLAB)
def test_matlab_may_drop_a_last_block_axis_only(save, name):
    path = save(name, H=CLEAN[0])
    np.testing.assert_array_equal(
        load_channels(path, "H", "unit,user,block", "hermitian"), CLEAN[:1]
    )
    assert "names 3 axes" in refusal(path, **OURS)


def test_a_file_that_matlab_itself_wrote_agrees_across_versions():
    from scipy.io.matlab import tests

    folder = tests.__path__[0]
    old, new = (
        load_channels(f"{folder}/data/{name}_7.4_GLNX86.mat", "testdouble,0", "user,unit", "plain")
        for name in ("testdouble", "testhdf5")
    )
    np.testing.assert_allclose(old[0, :, 0], np.arange(9) * np.pi / 4)
    np.testing.assert_array_equal(new, old)


def test_version_4_and_wrong_suffixes(tmp_path):
    scipy.io.savemat(tmp_path / "old.mat", {"H": CLEAN[0]}, format="4")
    save_mat73(tmp_path / "new.dat", {"H": CLEAN[0]})
    for name in ("old.mat", "new.dat"):
        loaded = load_channels(tmp_path / name, axes="Antennas, USERS", convention=" Hermitian")
        np.testing.assert_array_equal(loaded, CLEAN[:1])


def test_hdf5_groups_with_a_loop_and_a_dangling_link(save):
    path = save("a.h5", **{"run 1/H": CLEAN})
    with h5py.File(path, "r+") as file:
        file["run 1/back"], file["gone"] = file["run 1"], h5py.SoftLink("/nowhere")
    for variable in (None, "/run 1/H"):
        np.testing.assert_array_equal(load_channels(path, variable, **OURS), CLEAN)


@pytest.mark.parametrize("name", SEVERAL)
def test_several_variables_are_listed_with_the_flag(save, name):
    path = save(name, H=CLEAN, G=CLEAN[0])
    for message in (refusal(path, **OURS), refusal(path, "h", **OURS)):
        assert all(part in message for part in ("H (5, 4, 3)", "G (4, 3)", "--variable"))


def test_a_file_may_state_its_axes_and_convention(save):
    stored = CLEAN.conj().T
    hdf5 = save("a.h5", H=stored)
    with h5py.File(hdf5, "r+") as file:
        file["H"].attrs.update(axes="user,unit,block", convention="plain")
    for path in (hdf5, save("a.npz", H=stored, H_axes="user,unit,block", convention="plain")):
        np.testing.assert_array_equal(load_channels(path), CLEAN)
        assert "the file says plain" in refusal(path, convention="hermitian")
        assert "the file says user,unit,block" in refusal(path, axes="block,unit,user")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"axes": None}, ["(5, 4, 3)", "--axes"]),
        ({"convention": None}, ["--convention hermitian", "--convention plain"]),
        ({"axes": None, "convention": None}, ["--axes", "--convention"]),
        ({"convention": "hermitean"}, ["Did you mean 'hermitian'"]),
        ({"axes": "unit,user"}, ["names 2 axes", "has 3"]),
        ({"axes": "block,unit,user,time"}, ["names 4 axes"]),
        ({"axes": "unit,unit,user"}, ["unit twice"]),
        ({"axes": "block,,user"}, ["--axes cannot be"]),
        ({"axes": "block,time,user"}, ['Name either one axis "unit"']),
        ({"axes": "blok,unit,user"}, ["--select blok=0", "meant block"]),
        ({"axes": "block,unit,part"}, ['"part" must have length 2']),
        ({"axes": "block,unit+part,user"}, ["already complex"]),
        ({"axes": "block,time+unit,user"}, ["needs a length"]),
        ({"axes": "block,time+unit=3,user"}, ["length 4 cannot hold"]),
        ({"users": "1-3"}, ["--users", "0 to 2"]),
        ({"users": "0-99999999999"}, ["--users", "0 to 2"]),
        ({"users": [-1]}, ["--users", "0 to 2"]),
        ({"users": "first"}, ["--users cannot be"]),
        ({"users": "2-1"}, ["--users cannot be"]),
        ({"users": "0,1;2"}, ["--users cannot be"]),
        ({"users": [True, False, True]}, ["--users cannot be"]),
        ({"users": [0.5]}, ["--users cannot be"]),
        ({"users": []}, ["--users cannot be"]),
        ({"users": 0, "select": "user=1"}, ["Use only --users"]),
        ({"select": "blok=0"}, ["Did you mean 'block'"]),
        ({"select": "block"}, ["--select cannot be"]),
        ({"select": "block=0,block=1"}, ["twice"]),
        ({"array": "4x4"}, ["has 4 units", "array is 4x4"]),
        ({"format": "sionna"}, ["--set array=HxV"]),
        ({"format": "sionna", "array": "2x2"}, ["--format says plain"]),
        ({"format": "deepmino"}, ["Did you mean 'deepmimo'"]),
        ({"max_bytes": "lots"}, ["--max-bytes cannot be"]),
        ({"max_bytes": "1e2"}, ["exceeds the limit", "--max-bytes"]),
        ({"target_axes": "unit"}, ["--target-variable"]),
    ],
)
def test_a_mistake_gets_its_cause_and_its_cure(save, options, words):
    message = refusal(save("a.npy", H=CLEAN), **(OURS | options))
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "users", ["2,0-1", "[2, 0, 1]", "2 0 - 1", [2, 0, 1], np.array([2.0, 0, 1])]
)
def test_users_as_typed(save, users):
    loaded = load_channels(save("a.npy", H=CLEAN), users=users, **OURS)
    np.testing.assert_array_equal(loaded, CLEAN[..., [2, 0, 1]])


def test_rows_of_users_become_blocks(save):
    path = save("a.npz", H=CLEAN, T=CLEAN[..., 0])
    targets = {"target_variable": "T", "target_axes": "block,unit"}
    recording = read_recording(path, "H", users="0,1;2,1", **targets, **OURS).recording
    np.testing.assert_array_equal(recording.channels, [*CLEAN[..., :2], *CLEAN[..., [2, 1]]])
    np.testing.assert_array_equal(recording.targets, [*CLEAN[..., :1]] * 2)


@pytest.mark.parametrize("name", WRITERS)
def test_extra_axes_are_chosen_by_index(save, name):
    values = complex_normal(np.random.default_rng(1), 3, 6, 4, 5)
    path = save(name, H=values)
    options = {"axes": "user,subcarrier,unit,time", "convention": "hermitian"}
    assert "--select subcarrier=0" in refusal(path, **options)
    for select in ("subcarrier=4, time=2", {"Subcarrier": 4, "time": np.int64(2)}):
        loaded = load_channels(path, select=select, users="2,1", **options)
        np.testing.assert_array_equal(loaded, [values[[2, 1], 4, :, 2].T])
    loaded = load_channels(path, select="subcarrier=5,1,time=all", **options)
    np.testing.assert_array_equal(loaded, [*values[:, 5].T, *values[:, 1].T])


def test_flattened_and_split_axes(save):
    flat = save("a.npy", H=CLEAN.reshape(20, 3))
    for options in ({"axes": "block+unit=4,user"}, {"axes": "block+unit,user", "array": (2, 2)}):
        loaded = load_channels(flat, select="block=1-2", **(OURS | options))
        np.testing.assert_array_equal(loaded, CLEAN[1:3])
    response = steering_vector((3, 2), 1.2, 0.7)
    panel = save("a.npy", H=response.reshape(3, 2).T)
    options = {"axes": "vertical,horizontal", "convention": "hermitian"}
    np.testing.assert_array_equal(load_channels(panel, **options).ravel(), response)
    assert "3x2 units but the array is 2x3" in refusal(panel, array="2x3", **options)


def generator_response(format, horizontal, vertical, direction):
    """exp(+j k.r) for a panel in the y-z plane, with units numbered as that generator does."""
    if format == "deepmimo":
        places = [(0, y, z) for z in range(vertical) for y in range(horizontal)]
    else:
        places = [(0, y, -row) for y in range(horizontal) for row in range(vertical)]
    return np.exp(1j * np.pi * np.array(places) @ direction)


@pytest.mark.parametrize("array", [(4, 3), (2, 5)])
@pytest.mark.parametrize(
    ("format", "shape"),
    [
        ("deepmimo", (1, 1, -1, 1)),
        ("deepmimo", (1, 1, -1, 1, 1)),
        ("sionna", (1, 1, 1, -1, 1, 1)),
        ("sionna", (1, 1, 1, 1, -1, 1, 1)),
    ],
)
def test_a_line_of_sight_user_peaks_at_its_true_angle(save, format, shape, array):
    zenith, azimuth = np.radians([104, -35])
    toward = [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    path = save("a.npy", H=generator_response(format, *array, toward).reshape(shape))
    channel = load_channels(path, format=format, array=array).ravel()
    grid = np.radians(np.mgrid[0:181, 0:181])
    response = np.abs(steering_vector(array, *grid).conj() @ channel)
    assert np.unravel_index(response.argmax(), response.shape) == (104, -35 + 90)
    assert response.max() == pytest.approx(channel.size)


def test_sionna_drops_and_times_become_blocks(save):
    values = complex_normal(np.random.default_rng(2), 2, 3, 1, 2, 4, 5, 6)
    path = save("a.npy", H=values)
    assert "--select tx=0" in refusal(path, format="sionna", array="4x1")
    assert "cannot be identified as Sionna" in refusal(path, format="sionna", array="4x4")
    loaded = load_channels(path, format="Sionna", array="4x1", select="tx=1,subcarrier=3")
    expected = [values[drop, :, 0, 1, ::-1, time, 3].T for drop in range(2) for time in range(5)]
    np.testing.assert_array_equal(loaded, np.conj(expected))


def test_matlab_may_have_dropped_the_subcarrier_axis(save):
    path = save("v5.mat", H=CLEAN[0].T[:, None])
    loaded = load_channels(path, format="deepmimo", array="4x1")
    np.testing.assert_array_equal(loaded, CLEAN[:1, ::-1].conj())
    either = save("v5.mat", H=np.ones((1, 1, 1, 4, 4, 2), complex))
    assert "--axes" in refusal(either, format="sionna", array="2x2")


def test_invalid_blocks_are_named_or_skipped(save):
    values, angles = CLEAN.copy(), np.full((5, 1, 2), 90.0) + np.arange(5)[:, None, None]
    values[3, 1, 2], values[:, :, 0], angles[1, 0, 0] = np.nan, 0, np.inf
    path = save("a.npz", H=values, angles=angles)
    assert "block 3, user 2" in refusal(path, "H", users="2,0", **OURS)
    assert "--skip-invalid" in refusal(path, "H", **OURS)
    assert "Fix the file" in refusal(path, "H", select="block=3", skip_invalid=True, **OURS)
    options = OURS | {"target_angles_variable": "angles"}
    assert "block 1, target 0" in refusal(path, "H", users="0,1", **options)
    file = read_recording(path, "H", skip_invalid=True, **options)
    assert file.skipped == (1, 3)
    np.testing.assert_array_equal(file.recording.channels, values[[0, 2, 4]])
    np.testing.assert_array_equal(file.recording.target_angles_deg, angles[[0, 2, 4]])
    assert file.describe() == (
        "a.npz: H (5, 4, 3) as block,unit,user, hermitian convention -> "
        "3 blocks, 4 units, 3 users, 1 recorded target; skipped 2 invalid blocks"
    )


def test_targets_share_the_convention_and_the_chosen_blocks(save):
    targets = CLEAN[..., :2] + 1
    path = save("v5.mat", H=CLEAN.conj(), T=targets.conj().T, few=targets[:2].T)
    options = {"axes": "block,unit,user", "convention": "plain", "target_variable": "T"}
    assert "--target-axes" in refusal(path, "H", **options)
    assert 'write "target"' in refusal(path, "H", target_axes="user,unit,block", **options)
    options["target_axes"] = "target,unit,block"
    file = read_recording(path, "H", select="block=1-3,target=1", users=0, **options)
    np.testing.assert_array_equal(file.recording.targets, targets[1:4, :, 1:])
    assert "2 blocks" in refusal(path, "H", **(options | {"target_variable": "few"}))


def test_target_angles_are_degrees_in_a_clear_layout(save):
    pairs = np.array([[90.0, 60], [80, 120]])
    path = save("v5.mat", H=CLEAN, one=pairs[0], two=pairs, rad=np.radians(pairs[0]))

    def angles(name, axes=None):
        file = read_recording(path, "H", target_angles_variable=name, target_axes=axes, **OURS)
        return file.recording.target_angles_deg.tolist()

    assert angles("one") == [[[90, 60]]]
    assert angles("two", "angle,target") == [[[90, 80], [60, 120]]]
    assert "--target-axes" in refusal(path, "H", target_angles_variable="two", **OURS)
    assert "not radians" in refusal(path, "H", target_angles_variable="rad", **OURS)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.02, 0.2, 0.6, 0.98])
def test_a_truncated_file_gets_one_line(save, name, share):
    path = save(name, H=CLEAN)
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    assert "truncated or damaged" in refusal(path, **OURS)


def test_a_missing_file_and_a_folder(tmp_path):
    assert "does not exist" in refusal(tmp_path / "gone.mat")
    assert "is a folder" in refusal(tmp_path)


def test_nothing_is_unpickled(tmp_path, save):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "sprung").touch, ()

    trap = np.array([Trap(), Trap()])
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(trap))
    for path in (save("a.npy", H=trap), save("a.npz", H=trap), tmp_path / "a.pkl"):
        assert "can run code" in refusal(path, axes="unit", convention="plain")
    mixed = save("a.npz", H=CLEAN, notes=trap)
    np.testing.assert_array_equal(load_channels(mixed, "H", **OURS), CLEAN)
    assert "pickled" in refusal(mixed, "notes", "unit", "plain")
    assert not (tmp_path / "sprung").exists()


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "in_cell"), [(name, False) for name in SEVERAL] + [("v5.mat", True)]
)
def test_compressed_files_are_refused_before_they_expand(save, name, in_cell):
    values = np.random.default_rng(0).integers(0, 2, (20_000, 16, 2)).astype(complex)
    path = save(name, H=[values] if in_cell else values)
    message, peak = peak_bytes(lambda: refusal(path, max_bytes=1e6, **OURS))
    assert "--max-bytes" in message
    assert peak < values.nbytes / 2


def test_the_default_limit_meets_a_header_that_promises_a_terabyte(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("H.npy", "w") as stream:
        header = {"descr": "<c16", "fortran_order": False, "shape": (2**31, 16, 2)}
        np.lib.format.write_array_header_1_0(stream, header)
    assert "--max-bytes" in refusal(tmp_path / "a.npz", **OURS)


def test_a_small_part_of_a_huge_dataset_is_read_alone(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("H", (2**31, 4, 3), complex, chunks=(5, 4, 3))[10:15] = CLEAN
    assert "--max-bytes" in refusal(tmp_path / "a.h5", **OURS)
    loaded = load_channels(tmp_path / "a.h5", select="block=10-14", **OURS)
    np.testing.assert_array_equal(loaded, CLEAN)


def test_limits_on_units_and_users(save):
    assert "at most 1024" in refusal(save("a.npy", H=np.ones((1, 1025, 1), complex)), **OURS)
    crowd = save("a.npy", H=np.ones((1, 2, 65), complex))
    assert "--users" in refusal(crowd, **OURS)
    assert load_channels(crowd, users="1-64", **OURS).shape == (1, 2, 64)


@pytest.mark.parametrize("name", WRITERS)
def test_memory_is_a_small_multiple_of_the_result(save, name):
    values = np.random.default_rng(0).integers(0, 2, (5_000, 16, 2)).astype(complex)
    path = save(name, H=values)
    assert peak_bytes(lambda: load_channels(path, **OURS))[1] < 4 * values.nbytes


@pytest.mark.slow
def test_readers_are_imported_only_when_needed():
    code = "import sys, tris_gym.io; print({'h5py', 'scipy.io'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_snr_is_that_of_the_best_beam_for_a_lone_user():
    scenario = Scenario(array=(2, 2), n_users=3, noise_dbm=(-90, -80, -85))
    beams = np.sqrt(0.01) * np.exp(1j * np.angle(CLEAN))
    received = np.abs(np.einsum("bnk,bnk->bk", CLEAN.conj(), beams)) ** 2
    expected = 10 * np.log10(np.mean(received / [1e-12, 1e-11, 10**-11.5]))
    recording = Recording(CLEAN, targets=CLEAN[..., :1])
    assert mean_snr_db(recording, scenario) == pytest.approx(expected)
    scaled = rescale(recording, scenario, 30)
    np.testing.assert_allclose(scaled.channels, CLEAN * 10 ** ((30 - expected) / 20))
    np.testing.assert_array_equal(scaled.targets, recording.targets)
    assert "high" in snr_warning(expected) and "--snr-db" in snr_warning(expected)
    assert snr_warning(30) is None


def test_silent_channels_cannot_be_rescaled():
    silent = Recording(0 * CLEAN)
    assert "low" in snr_warning(mean_snr_db(silent, Scenario()))
    with pytest.raises(InputError, match="cannot be rescaled"):
        rescale(silent, Scenario(), 30)
    with pytest.raises(InputError, match="--snr-db cannot be nan"):
        rescale(Recording(CLEAN), Scenario(), np.nan)
    with pytest.raises(InputError, match="noise_dbm has 2 entries"):
        mean_snr_db(silent, Scenario(noise_dbm=(-90, -80)))


@needs_data
def test_published_files():
    eth, wxy, lin = (
        DATA / f"{n}.mat" for n in ("eth_insite_B16_U16", "wxy_isac_channel", "lin_pcsi")
    )
    hall = DATA / "rlsolver_HallN16K16.npy"
    traced = read_recording(eth, "H", "unit,user,block", "plain", users="0,1").recording
    expected = scipy.io.loadmat(eth)["H"][:, :2].transpose(2, 0, 1).conj()
    np.testing.assert_array_equal(traced.channels, expected)
    assert snr_warning(mean_snr_db(traced, Scenario())) is None
    assert "H_total{3} (64, 4)" in refusal(wxy)
    for arguments, stored in [
        (
            (wxy, "H_total{2}", "unit,user", "hermitian"),
            scipy.io.loadmat(wxy)["H_total"][0, 1][None],
        ),
        ((lin, None, "block,user,unit", "plain"), scipy.io.loadmat(lin)["pcsi"].mT.conj()),
        ((hall, None, "block,user,unit", "plain"), np.load(hall).mT.conj()),
    ]:
        recording = read_recording(*arguments).recording
        np.testing.assert_array_equal(recording.channels, stored)
        assert "--snr-db" in snr_warning(mean_snr_db(recording, Scenario()))
