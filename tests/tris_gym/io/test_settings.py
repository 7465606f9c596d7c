"""Scenario files, `--set`, and files that we write."""

import errno
import json
import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tris_gym import InputError, Scenario
from tris_gym.io import (
    atomic_write,
    check_format_version,
    load_scenario,
    parse_setting,
    read_json,
    read_settings,
    read_text,
    save_scenario,
)

EXPECTED = Scenario(array=(8, 2), n_users=3, objective="gain", min_rate=(1, 2.5, 3))
TEXTS = {
    "toml": '# été\nArray = "8X2"\nn-users = 3.0\nobjective = "GAIN"\nmin_rate = [1, 2.5, 3]\n',
    "json": '{"array": [8, 2.0],\n"n_users": 3, "objective": "Gain", "min_rate": [1, 2.5, 3]}',
}


@pytest.mark.parametrize("suffix", TEXTS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_however_a_file_was_saved(tmp_path, suffix, line_end, encoding):
    path = tmp_path / f"mon scénario.{suffix}"
    path.write_bytes(TEXTS[suffix].replace("\n", line_end).encode(encoding))
    assert load_scenario(path) == EXPECTED
    assert read_settings(str(path)).keys() == {"array", "n_users", "objective", "min_rate"}


@pytest.mark.parametrize("suffix", ["toml", "JSON"])
@given(
    settings=st.fixed_dictionaries(
        {},
        optional={
            "min_gain_dbm": st.floats(-300, 300),
            "radar_beams": st.none() | st.integers(1, 16),
            "noise_dbm": st.tuples(*[st.floats(-120, 0)] * 2),
            "rician_factor": st.floats(0, 1e15),
            "user_positions": st.just([[0, 30], [5, 40, 2]]),
            "objective": st.sampled_from(["gain", "sum_rate"]),
        },
    )
)
def test_scenarios_round_trip_with_every_field(tmp_path_factory, suffix, settings):
    path = tmp_path_factory.getbasetemp() / f"saved.{suffix}"
    save_scenario(Scenario(**settings), path)
    assert load_scenario(path) == Scenario(**settings)
    written = (tomllib if suffix == "toml" else json).loads(path.read_text())
    assert written.pop("format_version") == 1
    assert written.keys() == Scenario.model_fields.keys()


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "n_user = 2", "a.toml. Did you mean 'n_users'"),
        ("a.toml", "format_version = 2\nnew_field = 1", "reads only versions up to 1"),
        ("a.toml", "array = 4x4", 'line 1.*array = "4x4"'),
        ("a.toml", "n_users = 2\nN_USERS = 3", "'n_users' twice"),
        ("a.toml", "user_weights = [1, 2, 3]", "a.toml: user_weights has 3 entries"),
        ("a.toml", "min_gain_dbm = -30\nmin_gain_fraction = 0.5", "exactly one"),
        ("a.toml", 'min_rate = "1,5"', "min_rate cannot be"),
        ("a.json", '{"n_users": 2, "n_users": 3}', "'n_users' twice"),
        ("a.json", '{"n_users": 2, "arr', "truncated or not valid JSON"),
        ("a.toml", "\n", "is empty"),
        ("a.json", "[1, 2]", "does not map setting names"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / name)


@pytest.mark.parametrize(
    ("text", "name", "value"),
    [
        ("array=4x4", "array", "4x4"),
        (" Array = 4 X 4", "array", "4x4"),
        ("array=(4, 4)", "array", [4, 4]),
        ("n-users=16.0", "n_users", 16),
        ("noise_dbm=-90, \u221285.5", "noise_dbm", [-90, -85.5]),
        ("noise_dbm=[-90 -80]", "noise_dbm", [-90, -80]),
        ("carrier_frequency=28E9", "carrier_frequency", 28e9),
        ("user_weights=[2]", "user_weights", [2]),
        ("user_weights=(2,)", "user_weights", [2]),
        ("user_positions=[[0,30],[5,40]]", "user_positions", [[0, 30], [5, 40]]),
        ("user_positions=[0 30] [5, 40]", "user_positions", [[0, 30], [5, 40]]),
        ("radar_beams=None", "radar_beams", None),
        ("objective='GAIN'", "objective", "gain"),
    ],
)
def test_settings_as_typed(text, name, value):
    assert parse_setting(text) == (name, value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("array", "FIELD=VALUE"),
        ("array=", "FIELD=VALUE"),
        ("aray=4x4", "Did you mean 'array'"),
        ("min_rate=[1,2", "min_rate cannot be"),
        ("min_rate=1,,2", "min_rate cannot be"),
    ],
)
def test_a_bad_setting_names_its_fault(text, message):
    with pytest.raises(InputError, match=message):
        parse_setting(text)


def test_text_is_never_decoded_by_guess(tmp_path):
    path = tmp_path / "a.json"
    path.write_text('{\n"name": "été"}', encoding="utf-16")
    assert read_json(path) == {"name": "été"}
    path.write_text('{\n"name": "été"}', encoding="cp1252")
    with pytest.raises(InputError, match="line 2, is not UTF-8"):
        read_text(path)


def test_format_versions():
    for readable in (1, 2, 2.0, "2"):
        check_format_version(readable, 2, "agent.json")
    for found, message in [(3, "Upgrade"), (None, "whole"), (0, "whole"), (True, "whole")]:
        with pytest.raises(InputError, match=f"agent.json.*{message}"):
            check_format_version(found, 2, "agent.json")


def test_a_write_is_all_or_nothing(tmp_path):
    path = tmp_path / "new folder" / "results.json"
    with atomic_write(path) as temporary:
        temporary.write_text("old")
        assert (temporary.parent, temporary.suffix, path.exists()) == (path.parent, ".json", False)
    for fault, raised, message in [
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
        (OSError(errno.ENOSPC, "No space"), InputError, "results.json: the disk is full"),
    ]:
        with pytest.raises(raised, match=message), atomic_write(path) as temporary:
            temporary.write_text("half")
            raise fault
        assert list(path.parent.iterdir()) == [path] and path.read_text() == "old"


def test_a_place_that_cannot_be_written_is_reported_before_the_work(tmp_path, monkeypatch):
    def refuse(path):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    (tmp_path / "file").touch()
    monkeypatch.setattr(Path, "touch", refuse)  # Permissions do not stop root.
    for name, message in [
        ("file/a", "its path is a file"),
        ("", "is a folder"),
        ("a", "read-only"),
    ]:
        with pytest.raises(InputError, match=message), atomic_write(tmp_path / name):
            pytest.fail("The block must not run.")
