"""NetCDF as xarray and netCDF4 write it gives the numbers that they read back."""

import tracemalloc

import h5py
import numpy as np
import pytest

from support import complex_normal
from tris_gym import InputError
from tris_gym.io import load_channels, read_recording

netCDF4 = pytest.importorskip("netCDF4")
xarray = pytest.importorskip("xarray")

CLEAN = 1e-5 * complex_normal(np.random.default_rng(0), 5, 4, 3)
DIMENSIONS = ("snapshot", "tx", "rx")
OURS = {"axes": "block,unit,user", "convention": "hermitian"}
PACKED = {"dtype": "int16", "scale_factor": 2e-9, "add_offset": 1e-6, "_FillValue": -32768}
every_format = pytest.mark.parametrize(
    "format", ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT"]
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "campaign.nc"


def two_parts(values):
    return xarray.Dataset({"Hr": (DIMENSIONS, values.real), "Hi": (DIMENSIONS, values.imag)})


def save_raw(path, format, dtype, stored, attributes):
    """Write a block for each of `stored` as it is. None is left unwritten."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        file.createDimension("snapshot", len(stored))
        file.createDimension("tx", 1)
        fill = attributes.get("_FillValue")
        variable = file.createVariable("H", dtype, ("snapshot", "tx"), fill_value=fill)
        variable.setncatts({key: each for key, each in attributes.items() if key != "_FillValue"})
        variable.set_auto_maskandscale(False)
        for block, value in enumerate(stored):
            if value is not None:
                variable[block] = value


def read_raw(path):
    file = read_recording(path, "H,0", "block,unit", "hermitian", skip_invalid=True)
    return file.recording.channels.real.ravel(), file.skipped


@pytest.mark.slow
@every_format
@pytest.mark.parametrize("unlimited", [[], ["snapshot"]])
def test_packed_parts_are_unpacked_and_fills_are_invalid(path, format, unlimited):
    values = CLEAN.copy()
    values[3, 1, 2] = np.nan
    encoding = {"Hr": PACKED, "Hi": PACKED | {"scale_factor": 3e-9}}
    two_parts(values).to_netcdf(path, format=format, encoding=encoding, unlimited_dims=unlimited)
    with pytest.raises(InputError, match=r"missing value.* block 3, user 2.*--skip-invalid"):
        load_channels(path, "Hr,Hi", **OURS)
    file = read_recording(path, "Hr,Hi", skip_invalid=True, **OURS)
    assert file.skipped == (3,)
    np.testing.assert_allclose(file.recording.channels, CLEAN[[0, 1, 2, 4]], rtol=0, atol=2e-9)
    theirs = xarray.load_dataset(path)
    chosen = load_channels(path, "Hr,Hi", users=1, select="block=2-3", **OURS)
    np.testing.assert_allclose(chosen, (theirs.Hr + 1j * theirs.Hi)[2:4, :, 1:2], rtol=1e-12)


@pytest.mark.parametrize("format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "missing"),
    [
        *[(dtype, [1, None, 3], {}, (1,)) for dtype in ("i2", "i4", "f4", "f8")],
        ("i1", [1, -127, 3], {"scale_factor": 0.5}, ()),
        ("i2", [1, -32767, None], {"_FillValue": 7}, (2,)),
        ("f4", [1, -999.9, None], {"missing_value": np.float32(-999.9)}, (1, 2)),
        ("i2", [1, -1, -2], {"missing_value": np.int16([-1, -2]), "add_offset": 0.5}, (1, 2)),
        ("i2", [-6, 5, 6], {"valid_range": np.int16([-5, 5]), "scale_factor": 10.0}, (0, 2)),
        ("f8", [-6, 5, 6], {"valid_min": -5.5}, (0,)),
        ("f8", [-6, 5, np.inf], {"valid_max": 5.0}, (2,)),
        ("i1", [1, -56, -1], {"_Unsigned": "true", "_FillValue": -1, "add_offset": -128.0}, (2,)),
        ("i2", [-4, None, -2], {"_Unsigned": "true", "valid_max": np.int16(-3)}, (1, 2)),
    ],
)
def test_attributes_mean_what_they_do_to_netcdf4(path, format, dtype, stored, attributes, missing):
    save_raw(path, format, dtype, stored, attributes)
    with netCDF4.Dataset(path) as file:
        file["H"].set_always_mask(False)
        theirs = np.ma.compressed(file["H"][:])
    values, skipped = read_raw(path)
    assert skipped == missing
    np.testing.assert_array_equal(values, theirs)


@pytest.mark.parametrize(
    ("dtype", "stored", "attributes", "expected"),
    [
        *[(dtype, [1, None], {}, [1]) for dtype in ("i8", "u2", "u4", "u8")],
        ("u1", [1, 255], {"_Unsigned": "false"}, [1, -1]),
        ("i2", [1, 2], {"scale_factor": "0.5"}, [0.5, 1]),
        ("i2", [1, 8], {"scale_factor": 0.25, "valid_range": [-1.5, 1.5]}, [0.25]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
def test_rarer_types_and_looser_attributes(path, dtype, stored, attributes, expected):
    save_raw(path, "NETCDF4", dtype, stored, attributes)
    assert read_raw(path)[0].tolist() == expected


@pytest.mark.parametrize("scale", ["unknown", [1.0, 2.0], np.nan])
def test_a_scale_that_is_not_one_number_is_refused(path, scale):
    save_raw(path, "NETCDF4", "i2", [1, 2], {"scale_factor": scale})
    with pytest.raises(InputError, match="scale_factor of H is not a single real number"):
        read_raw(path)


@pytest.mark.slow
@every_format
def test_targets_are_unpacked_too(path, format):
    angles = np.tile([90.0, 60.5], (5, 1))
    angles[1] = np.nan
    data = two_parts(CLEAN).assign(angles=(("snapshot", "angle"), angles))
    encoding = {"angles": PACKED | {"scale_factor": 0.5, "add_offset": 0.0}, "Hi": PACKED}
    data.to_netcdf(path, format=format, encoding=encoding)
    options = {"target_angles_variable": "angles", "target_axes": "block,angle"}
    file = read_recording(path, "Hr,Hi", skip_invalid=True, **options, **OURS)
    assert file.recording.target_angles_deg.tolist() == [[[90, 60.5]]] * 4
    options = {"target_variable": "Hi,Hr", "target_axes": "block,unit,target"}
    targets = read_recording(path, "Hr,Hi", **options, **OURS).recording.targets
    np.testing.assert_allclose(targets, CLEAN.imag + 1j * CLEAN.real, rtol=0, atol=2e-9)


@pytest.mark.parametrize(("format", "last"), [("NETCDF4", ""), ("NETCDF3_CLASSIC", ",part")])
def test_a_complex_variable_is_found_among_its_coordinates(path, format, last):
    attributes = {"axes": f"block,unit,user{last}", "convention": "plain"}
    coordinates = {"snapshot": np.arange(5.0), "height": ("rx", [1.5, 1.6, 1.7])}
    data = xarray.Dataset({"H": (DIMENSIONS, CLEAN.conj(), attributes)}, coordinates)
    data.to_netcdf(path, format=format, auto_complex=True)
    np.testing.assert_array_equal(load_channels(path), CLEAN)


@every_format
def test_messages_show_the_dimensions_but_do_not_offer_them(path, format):
    two_parts(CLEAN).to_netcdf(path, format=format)
    with pytest.raises(InputError, match=r"holds H. \(5, 4, 3\), H. \(5, 4, 3\)\. Choose"):
        load_channels(path)
    with pytest.raises(InputError, match=r"stored order \(snapshot, tx, rx\)"):
        load_channels(path, "Hr,Hi")
    with pytest.raises(InputError, match="no numeric array 'tx'"):
        load_channels(path, "tx,0", "unit", "plain")


@every_format
def test_parts_in_different_orders_are_refused(path, format):
    data = two_parts(CLEAN[:, :3])
    data.assign(Hi=data.Hi.transpose("snapshot", "rx", "tx")).to_netcdf(path, format=format)
    with pytest.raises(InputError, match="Save both with the same axis order"):
        load_channels(path, "Hr,Hi", **OURS)


def test_attributes_named_like_the_readers_own_fields(path):
    data = two_parts(CLEAN).assign_attrs(mode="uplink", variables="Hr Hi", dimensions="3")
    data.Hr.attrs.update(data="measured", dimensions="3")
    data.to_netcdf(path, format="NETCDF3_CLASSIC")
    np.testing.assert_array_equal(load_channels(path, "Hr,Hi", **OURS), CLEAN)


@pytest.mark.parametrize("engine", ["netcdf4", "scipy"])
def test_a_lone_record_variable_of_odd_size(path, engine):
    values = np.arange(15, dtype="i2").reshape(5, 3)
    data = xarray.Dataset({"H": (DIMENSIONS[:2], values)})
    data.to_netcdf(path, format="NETCDF3_CLASSIC", engine=engine, unlimited_dims=["snapshot"])
    np.testing.assert_array_equal(read_raw(path)[0], np.arange(15))


@every_format
@pytest.mark.parametrize("unlimited", [[], ["snapshot"]])
def test_a_truncated_file_gets_one_line(path, format, unlimited):
    two_parts(CLEAN).to_netcdf(path, format=format, unlimited_dims=unlimited)
    data = path.read_bytes()
    for length in (2, 4, 30, 150, len(data) // 2, len(data) - 192, len(data) - 8):
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"^.*truncated or damaged.*$"):
            load_channels(path, "Hr,Hi", **OURS)


@every_format
def test_only_the_chosen_blocks_are_read_and_counted(path, format):
    values = np.tile(CLEAN, (8000, 1, 1))
    two_parts(values).to_netcdf(path, format=format)
    load_channels(path, "Hr,Hi", select="block=0", **OURS)  # Imports stay out of the peak.
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="--max-bytes"):
            load_channels(path, "Hr,Hi", max_bytes=1e5, **OURS)
        chosen = load_channels(path, "Hr,Hi", select="block=10-14", max_bytes=1e5, **OURS)
        assert tracemalloc.get_traced_memory()[1] < values.nbytes / 10
    finally:
        tracemalloc.stop()
    np.testing.assert_array_equal(chosen, CLEAN)


def test_cdf5_is_refused_with_its_cure(path):
    save_raw(path, "NETCDF3_64BIT_DATA", "f8", [1, 2], {})
    with pytest.raises(InputError, match=r"CDF-5.*nccopy"):
        read_raw(path)


def test_plain_hdf5_is_unpacked_only_where_it_can_be_packed(path):
    samples = np.array([[(2, -32767)], [(-9, -9)]], [("re", "i2"), ("im", "i2")])
    with h5py.File(path, "w") as file:
        for name, values in {"H": CLEAN, "samples": samples, "shifted": samples}.items():
            file.create_dataset(name, data=values).attrs.update(scale_factor=2, missing_value=-9)
        file["shifted"].attrs["add_offset"] = 1
    np.testing.assert_array_equal(load_channels(path, "H", **OURS), CLEAN)
    loaded = load_channels(path, "samples", "block,unit", "hermitian", skip_invalid=True)
    assert loaded.tolist() == [[[4 - 65534j]]]
    with pytest.raises(InputError, match="complex and has an add_offset"):
        load_channels(path, "shifted", "block,unit", "hermitian")
