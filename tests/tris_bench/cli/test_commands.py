import csv
import errno
import json
import os

import gymnasium as gym
import numpy as np
import pytest
import scipy.io
from PIL import Image

from support import bench, complex_normal, refusal, tris
from tris_baselines import solve
from tris_gym import InputError, Problem, Scenario, load_channels, steering_vector
from tris_gym.utils import extras
from tris_gym.utils.seeds import benchmark_seeds

pytestmark = pytest.mark.usefixtures("in_tmp")
FILE = ["--channels", "my chännels.npy", "--axes", "block,unit,user", "--convention", "plain"]


@pytest.fixture
def channels(in_tmp):
    values = 1e-4 * complex_normal(np.random.default_rng(0), 5, 16, 2)
    np.save("my chännels.npy", values)
    return values


@pytest.mark.parametrize("out", ["solved.npz", "solved.mat"])
@pytest.mark.parametrize("env_id", ["TRIS-ISAC-Gain-v0", "TRIS-ISAC-Delayed-v0"])
def test_solve_writes_each_blocks_solution(channels, out, env_id):
    flags = ["--env", env_id, "--target-angles", "90,60", "--out", out, "--jobs", 1]
    run = tris("solve", *FILE, *flags)
    assert "5 blocks, 16 units, 2 users" in run.out
    stored = (
        dict(np.load(out)) if out.endswith("npz") else scipy.io.loadmat(out, simplify_cells=True)
    )
    np.testing.assert_array_equal(
        load_channels(out, "channels", "block,unit,user", "hermitian"), channels.conj()
    )
    objective = json.loads(str(stored["scenario"]))["objective"]
    for block, targets in enumerate(stored["targets"].reshape(5, 16)):
        np.testing.assert_allclose(
            targets / targets[0], steering_vector((4, 4), np.pi / 2, np.pi / 3)
        )
        least = 0.8 * 0.01 * np.abs(targets).sum() ** 2
        threshold = {"min_rate": 10} if objective == "gain" else {"min_gain": least}
        problem = Problem(channels[block].conj(), targets, 0.01, 1e-12, objective, **threshold)
        solution = solve(problem)
        assert problem.evaluate(stored["beamformers"][block]).value == pytest.approx(
            solution.value, abs=0, rel=1e-5
        )
        assert stored["values"][block] <= stored["upper_bounds"][block]
        assert stored["statuses"][block] == solution.status
    assert "--overwrite" in refusal("solve", *FILE, *flags)


def test_a_nan_is_located_or_skipped_and_an_odd_snr_is_flagged(channels):
    channels[3, 2, 1] = np.nan
    np.save("my chännels.npy", 1e4 * channels)
    assert "block 3, user 1" in refusal("solve", *FILE)
    printed = tris("solve", *FILE, "--skip-invalid", "--method", "zf", "--jobs", 1).out
    assert "skipped 1 invalid block" in printed and "--snr-db" in printed


@pytest.mark.slow
def test_asking_for_more_blocks_than_a_file_has_is_announced(channels):
    printed = tris(
        "bench", *FILE, "--policy", "zf", "--episodes", 2, "--set", "episode_blocks=4", "--jobs", 1
    ).out
    assert "8 blocks of a file with 5" in printed and "--set episode_blocks=1" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags",
    [
        ["--policy", "zf"],
        ["--policy", "ppo-aim", "--env", "TRIS-ISAC-Tracking-v0"],
        ["--policy", "zf", *FILE, "--snr-db", 30, "--target-angles", "80,70"],
    ],
)
def test_a_minari_dataset_loads_recovers_its_env_and_replays(channels, in_tmp, monkeypatch, flags):
    import minari

    words = ["dataset", *flags, "--episodes", 2, "--set", "episode_blocks=4", "--id", "my/own-v0"]
    assert tris(*words, "--out", "data").code == 0
    assert "--overwrite" in tris(*words, "--out", "data").err
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(in_tmp / "data"))
    dataset = minari.load_dataset("my/own-v0")
    assert list(minari.list_local_datasets()) == ["my/own-v0"] and dataset.total_steps == 8
    env = dataset.recover_environment()
    for episode, facts in zip(dataset, dataset.storage.get_episode_metadata(range(2)), strict=True):
        assert facts["seed"] not in benchmark_seeds()
        np.testing.assert_array_equal(
            env.reset(seed=int(facts["seed"]))[0], episode.observations[0]
        )
        assert [env.step(action)[1] for action in episode.actions] == list(episode.rewards)
        assert episode.rewards.max() > 5 and episode.truncations.tolist() == [False] * 3 + [True]


def test_an_npz_dataset_pairs_channels_with_their_beamformers():
    assert (
        tris("dataset", "--episodes", 2, "--set", "episode_blocks=3", "--out", "pairs.npz").code
        == 0
    )
    with np.load("pairs.npz") as data:
        scenario = Scenario(**json.loads(str(data["scenario"])))
        links = np.concatenate([data["channels"], data["targets"]], axis=2).swapaxes(1, 2)
        values = [
            scenario.problem(a).evaluate(b).value
            for a, b in zip(links, data["beamformers"], strict=True)
        ]
        np.testing.assert_allclose(values, data["rewards"])
    assert gym.make("TRIS-ISAC-v0", channels={"path": "pairs.npz", "variable": "channels"}).reset()


@pytest.mark.slow
def test_render_writes_a_frame_per_block():
    assert tris("render", "--policy", "zf", "--set", "episode_blocks=3", "--out", "x.gif").code == 0
    with Image.open("x.gif") as gif:
        assert (gif.n_frames, gif.size) == (3, (1280, 720))


@pytest.mark.slow
def test_the_papers_figures_show_agreement_and_growth(in_tmp):
    assert tris("paper", "--quick", "--jobs", 1, "--out", "p").code == 0

    def columns(name, *wanted):
        with (in_tmp / "p" / f"{name}.csv").open() as file:
            return np.array(
                [[float(row[each]) for each in wanted] for row in csv.DictReader(file)]
            ).T

    assert len(list(in_tmp.glob("p/*.pdf"))) == 8 and len(list(in_tmp.glob("p/*.tex"))) == 2
    for objective in ("sum_rate", "gain"):
        for figure in ("outer-convergence", "power"):
            socp, admm, bound = columns(
                f"{objective}-{figure}", "fp-socp", "fp-admm", "proved_bound"
            )
            np.testing.assert_allclose(admm, socp, rtol=2e-3)
            assert (socp <= bound).all()
        by_size = socp.reshape(3, -1, 6).mean(axis=1)
        assert (np.diff(by_size, axis=0) > 0).all() and (np.diff(by_size, axis=1) > 0).all()
        admm, socp = columns(f"{objective}-admm-objective", "objective", "socp_objective")
        assert admm[-1] == pytest.approx(socp[-1], rel=1e-5)


@pytest.mark.slow
def test_speed_measures_every_part(in_tmp):
    from tris_bench.speed import PARTS

    assert tris("speed", "--quick", "--out", "speed.json").code == 0
    measured = json.loads((in_tmp / "speed.json").read_text())
    assert all(len(measured[name]) >= 2 - (name == "compiling") for name in PARTS)
    pendulum, single = measured["stepping"][:2]
    assert pendulum["times Pendulum"] == 1 and single["action"] == "beamformers"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("bench --policy fp-adm", "Did you mean 'fp-admm'"),
        ("bench --policy fp-admm[roh=1]", "Did you mean 'rho'"),
        ("bench --policy fp-admm[rho=-1]", "rho is -1"),
        ("bench --policy nowhere:policy", "No module named 'nowhere'"),
        ("bench --policy missing.zip", "Cannot read missing.zip"),
        ("bench --policy ppo-aim --set n_users=3", "n_users=2, not 3"),
        ("bench --env TRIS-ISAC-Gian-v0", "Did you mean 'TRIS-ISAC-Gain-v0'"),
        ("bench --set n_user=3", "Did you mean 'n_users'"),
        ("bench --set n_users=2 --set n_users=3", "twice"),
        ("bench --sweep n_users=2,0", "n_users cannot be 0"),
        ("bench --jobs 2 --scheduler tcp://127.0.0.1:1", "Leave out --jobs"),
        ("bench --episodes 0", "episodes is 0"),
        ("bench --episodes 100000000000", "--max-bytes"),
        ("bench --max-bytes 1000", "--max-bytes"),
        ("bench --set array=64x64", "at most 1024"),
        ("bench --users 0,1", "--channels"),
        ("bench --channels missing.mat", "does not exist"),
        ("bench --reference ppo-aim", "Unknown reference"),
        ("bench --reference global[gap=-1]", "gap is -1"),
        ("bench --set min_gain_dbm=0", "min_gain_dbm=0.0 cannot be met"),
        ("bench --env TRIS-ISAC-Tracking-v0 --set max_track_error_deg=0.01", "max_track_error_deg"),
        ("train --set objective=gain --set min_rate=30", "min_rate=30.0 cannot be met"),
        ("train --algo dqn", "Unknown algorithm"),
        ("train --recipe lr=3", "no field 'lr'"),
        ("solve --out x.txt", ".npz or .mat"),
        ("dataset --id ../x --out d", "--id cannot be"),
        ("speed --only steping", "Did you mean 'stepping'"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing_behind(in_tmp, words, cause):
    assert cause in refusal(*words.split())
    assert not [path for path in in_tmp.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("words", "extra"),
    [
        ("train", "agents"),
        ("bench --policy neural", "agents"),
        ("bench --policy zf --scheduler tcp://127.0.0.1:1", "cluster"),
        ("dataset --out d", "datasets"),
    ],
)
def test_a_missing_extra_is_named(monkeypatch, words, extra):
    monkeypatch.setitem(extras.EXTRAS, extra, ("not_installed",))
    assert f".[{extra}]" in refusal(*words.split())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format_version": 2}', "Upgrade"),
        ('{"form', "truncated"),
        ('{"format_version": 1}', "damaged"),
    ],
)
def test_a_newer_or_damaged_results_file_is_refused(in_tmp, text, cause):
    (in_tmp / "results.json").write_text(text)
    assert cause in refusal("bench", "--repeat", "results.json")


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize(
    "words", ["bench --policy zf --out o", "solve --blocks 1", "render --set episode_blocks=1"]
)
def test_a_full_or_read_only_disk_gets_one_line_and_no_half_file(in_tmp, monkeypatch, words, code):
    def fail(descriptor):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    run = tris(*words.split())
    assert run.code == 1 and run.err.splitlines()[-1].startswith("Error: Cannot write")
    assert not [path for path in in_tmp.rglob("*") if path.is_file()]


def test_a_solved_file_can_be_solved_again_and_says_what_it_holds():
    assert tris("solve", "--blocks", 2, "--set", "unit_power_dbm=0", "--out", "a.npz").code == 0
    file = ["solve", "--channels", "a.npz", "--variable", "channels", "--jobs", 1]
    assert tris(*file, "--out", "b.npz").out.count("not used") == 2
    tris(*file, "--scenario", "a.npz", "--target-variable", "targets", "--out", "c.npz")
    with np.load("a.npz") as first, np.load("c.npz") as again:
        np.testing.assert_allclose(again["values"], first["values"], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["oracle", "mrt"])
def test_solve_counts_infeasible_blocks_as_the_benchmark_does(channels, method):
    flags = [*FILE, "--env", "TRIS-ISAC-Gain-v0", "--set", "min_rate=13.3", "--jobs", 1]
    printed = tris("solve", *flags, "--method", method, "--out", "s.npz").out
    with np.load("s.npz") as solved:
        values, counted, feasible = solved["values"], solved["counted"], solved["feasible"]
    assert 0 < counted.sum() < 5 and not values[~feasible].any() and values[feasible].all()
    assert (feasible == (counted if method == "oracle" else False)).all()
    assert f"Mean value: {values[counted].mean():.6g} W" in printed
    assert bench(*flags)[0].tables[0].infeasible_blocks == 5 - counted.sum()


@pytest.mark.parametrize("kind", ["small", "large", "released"])
def test_a_dataset_on_a_file_replays_after_a_move(channels, in_tmp, monkeypatch, kind):
    import minari

    if kind != "small":
        monkeypatch.setattr("tris_gym.io.dataset_copy.MOST_EMBEDDED_BYTES", 0)
    words = ["--policy", "zf", "--episodes", 1, "--set", "episode_blocks=3", "--out", "first"]
    assert tris("dataset", *FILE, "--target-angles", "80,70", *words).code == 0
    (in_tmp / "my chännels.npy").unlink()
    dataset = minari.MinariDataset((in_tmp / "first").rename("moved") / "tris" / "zf-v0" / "data")
    if kind == "released":
        del dataset.env_spec.kwargs["channels"]["digest"]
    if kind != "small":
        with pytest.raises(InputError, match="set MINARI_DATASETS_PATH"):
            dataset.recover_environment()
        monkeypatch.setenv("MINARI_DATASETS_PATH", str(in_tmp / "moved"))
    env = dataset.recover_environment()
    env.reset(seed=int(next(iter(dataset.storage.get_episode_metadata([0])))["seed"]))
    assert [env.step(action)[1] for action in dataset[0].actions] == list(dataset[0].rewards)
