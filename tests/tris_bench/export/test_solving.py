"""`tris solve` poses each block as the environment does, or says what it leaves out."""

import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import scipy.io

from support import bench, complex_normal, refusal, tris

pytestmark = pytest.mark.usefixtures("in_tmp")
OWN_FILE = ["--variable", "channels", "--target-variable", "targets"]


def solved(*words):
    run = tris("solve", *words, "--jobs", 1, "--out", "s.npz", "--overwrite")
    assert run.code == 0, run.err
    with np.load("s.npz") as arrays:
        return dict(arrays), run.out


def record(env_id, path, *settings):
    words = ["--episodes", 5, "--set", "episode_blocks=2", *settings, "--out", path]
    assert tris("dataset", "--env", env_id, "--policy", "oracle", *words).code == 0
    if path.endswith("mat"):
        return scipy.io.loadmat(path, squeeze_me=True)
    with np.load(path) as arrays:
        return dict(arrays)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["d.npz", "d.mat"])
@pytest.mark.parametrize("env_id", ["TRIS-ISAC-Varied-v0", "TRIS-ISAC-MultiTarget-v0"])
def test_the_values_of_a_recorded_oracle_come_back(env_id, path):
    recorded = record(env_id, path)
    layout = ["--axes", "block,unit,user", "--target-axes", "block,unit,target"]
    layout = [*layout, "--convention", "hermitian"] * path.endswith("mat")
    flags = ["--channels", path, *OWN_FILE, *layout, "--scenario", path]
    np.testing.assert_allclose(solved(*flags)[0]["values"], recorded["objective"], rtol=1e-3)
    last_two = solved(*flags, "--split", "test")[0]["values"]
    np.testing.assert_allclose(last_two, recorded["objective"][-2:], rtol=1e-3)


def test_a_file_of_the_last_release_keeps_its_clutter_and_a_target_can_be_chosen():
    recorded = record("TRIS-ISAC-MultiTarget-v0", "d.npz")
    np.savez("d.npz", **{name: each for name, each in recorded.items() if name != "clutter_axes"})
    flags = ["--env", "TRIS-ISAC-MultiTarget-v0", "--channels", "d.npz", *OWN_FILE]
    arrays = solved(*flags, "--select", "target=1", "--method", "zf")[0]
    np.testing.assert_array_equal(arrays["clutter"], recorded["clutter"])
    np.testing.assert_array_equal(arrays["targets"], recorded["targets"][..., 1:])


def test_stored_draws_that_cannot_be_matched_are_refused():
    record("TRIS-ISAC-Varied-v0", "d.npz")
    flags = ["--channels", "d.npz", *OWN_FILE, "--scenario", "d.npz", "--select", "block=1-3"]
    assert "cannot be matched" in refusal("solve", *flags)


@pytest.mark.slow
def test_a_command_that_does_not_use_the_stored_draws_says_so(no_figures):
    record("TRIS-ISAC-Varied-v0", "d.npz")
    flags, line = (
        ["--channels", "d.npz", *OWN_FILE, "--scenario", "d.npz"],
        "stored in the file are not used",
    )
    assert line not in solved(*flags, "--method", "zf")[1]
    assert line in solved(*flags, "--method", "zf", "--set", "vary=none")[1]
    assert line in tris("dataset", *flags, "--episodes", 1, "--out", "e.npz").out
    printed = bench(*flags, "--snr-db", 30, "--episodes", 1, "--jobs", 1)[1]
    assert line in printed
    for words in ("rescaled to a mean SNR of 30 dB", "drawn for each episode"):
        assert words in Path("out/table.tex").read_text()


def test_each_block_of_a_file_has_its_own_draw_and_the_printed_snr_covers_them():
    channels = 1e-5 * complex_normal(np.random.default_rng(0), 12, 16, 2)
    np.savez("h.npz", H=channels, H_axes="block,unit,user", convention="hermitian")
    arrays, printed = solved("--env", "TRIS-ISAC-Varied-v0", "--channels", "h.npz")
    np.testing.assert_allclose(arrays["channels"], channels, rtol=1e-12)
    powers = arrays["drawn_unit_power_dbm"]
    hottest = (np.abs(arrays["beamformers"]) ** 2).sum(axis=2).max(axis=1)
    assert len(set(powers)) == 12 and 10 * np.log10(hottest) + 30 == pytest.approx(powers, abs=1e-3)
    at_0_dbm = 10 * np.log10(np.mean(np.abs(channels).sum(axis=1) ** 2) * 1e9)
    span = re.search(r"alone: (\S+) to (\S+) dB", printed).groups()
    assert [*map(float, span)] == pytest.approx([at_0_dbm - 20, at_0_dbm + 20], abs=0.06)


def test_the_environment_accepts_the_answers_for_a_track():
    arrays = solved("--env", "TRIS-ISAC-Tracking-v0", "--blocks", 20)[0]
    env = gym.make("TRIS-ISAC-Tracking-v0").unwrapped
    env.reset(seed=0)
    infos = [env.step(env.encode(beams))[4] for beams in arrays["beamformers"]]
    assert [bool(info["feasible"]) for info in infos] == arrays["feasible"].tolist() == [True] * 20
    np.testing.assert_allclose([info["objective"] for info in infos], arrays["values"], rtol=1e-4)


@pytest.mark.parametrize(
    "setting", ["gain_memory=0.9", "traffic_load=5", "csi_error_db=-10", "min_rate=13"]
)
def test_a_setting_that_changes_nothing_is_named_and_stored(setting):
    arrays, printed = solved("--blocks", 2, "--set", setting)
    (warning,) = json.loads(str(arrays["warnings"]))
    assert warning.startswith(setting.partition("=")[0] + " has no effect") and warning in printed


def test_episodes_have_the_length_that_was_set():
    channels = solved("--blocks", 3, "--set", "episode_blocks=2", "--method", "mrt")[0]["channels"]
    env = gym.make("TRIS-ISAC-v0").unwrapped
    env.reset(seed=1)
    np.testing.assert_array_equal(channels[2], env.problem.channels)
