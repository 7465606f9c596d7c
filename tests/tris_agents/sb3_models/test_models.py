"""Users' own models, saved by Stable-Baselines3 and sb3-contrib themselves."""

import pkgutil
import shutil
import sys
from contextlib import nullcontext
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from support import bench, refusal, tris
from tris_agents import TRISVecEnv, load
from tris_gym import InputError
from tris_gym.utils.errors import InputWarning
from tris_gym.utils.seeds import benchmark_seeds

pytestmark = pytest.mark.usefixtures("in_tmp", "no_figures")
SETTINGS = {"action": "aim", "min_gain_fraction": 0.01}
FLAGS = [
    "--episodes",
    1,
    "--set",
    "episode_blocks=5",
    "--set",
    "min_gain_fraction=0.01",
    "--jobs",
    1,
]


def trained(algorithm=PPO, wrap=VecNormalize, callback=None, n_envs=8, **settings):
    env = wrap(TRISVecEnv("TRIS-ISAC-v0", n_envs, **SETTINGS | settings))
    small = {"buffer_size": 100} if algorithm is SAC else {"n_steps": 8, "n_epochs": 1}
    model = algorithm("MlpPolicy", env, seed=0, **small).learn(64, callback)
    if algorithm is PPO:  # It starts so near zero that any observation would give one action.
        model.policy.action_net.weight.data *= 50
    return model, env


def literal_objective(model, prepare=lambda observation: observation, env=None):
    env, state, earned = env or gym.make("TRIS-ISAC-v0", **SETTINGS), None, []
    observation = env.reset(seed=benchmark_seeds(1)[0])[0]
    for block in range(5):
        first = np.array([block == 0])
        action, state = model.predict(prepare(observation), state, first, deterministic=True)
        observation, reward, *_ = env.step(action)
        earned.append(max(reward, 0))
    return np.mean(earned)


def benchmarked(policy):
    results, printed = bench(*FLAGS, policies=[policy], out=f"out-{abs(hash(policy))}")
    return results.tables[0].rows[0].objective.value, printed


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize(
    ("zipped", "pickled", "options"),
    [
        ("model.zip", "vecnormalize.pkl", ""),
        ("a/model.zip", "a/vec_normalize.pkl", ""),
        ("zoo/TRIS-ISAC-v0.zip", "zoo/TRIS-ISAC-v0/vecnormalize.pkl", ""),
        ("zoo/best_model.zip", "zoo/TRIS-ISAC-v0/vecnormalize.pkl", ""),
        ("model.zip", "far/stats-1e-4.pkl", "[vecnormalize=far/stats-1e-4.pkl]"),
    ],
)
def test_a_model_plays_behind_its_statistics(in_tmp, algorithm, zipped, pickled, options):
    model, env = trained(algorithm)
    (in_tmp / pickled).parent.mkdir(parents=True, exist_ok=True)
    (in_tmp / pickled).with_name("config.yml").touch()
    model.save(zipped), env.save(pickled)
    expected = literal_objective(model, env.normalize_obs)
    assert expected != pytest.approx(literal_objective(model), rel=1e-3)
    found, printed = benchmarked(zipped + options)
    assert found == pytest.approx(expected) and "Warning" not in printed
    assert (
        f"{zipped} normalises its observations with the statistics in {Path(pickled)}." in printed
    )


def test_a_checkpoint_takes_the_statistics_of_its_own_step():
    trained(callback=CheckpointCallback(4, "logs", save_vecnormalize=True))
    env = gym.make("TRIS-ISAC-v0", **SETTINGS)
    counts = [load(f"logs/rl_model_{n}_steps.zip", env).statistics.obs_rms.count for n in (32, 64)]
    assert counts == pytest.approx([40, 72], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("observation", ["features", "channels"])
def test_missing_statistics_are_warned_of_only_where_they_were_used(algorithm, observation):
    env = gym.make("TRIS-ISAC-v0", observation=observation, **SETTINGS)
    model, normalised = trained(algorithm, observation=observation)
    model.save("model.zip")
    with pytest.warns(InputWarning, match="statistics are not beside it.*may be wrong"):
        load("model.zip", env)
    assert isinstance(load("model.zip", env, vecnormalize=None), algorithm)
    normalised.save("vecnormalize.pkl")
    assert isinstance(load("model.zip", normalised), algorithm)  # It must not normalise twice.
    for wrap in (lambda each: each, lambda each: VecNormalize(each, norm_obs=False)):
        trained(algorithm, wrap, observation=observation)[0].save("raw.zip")
        assert isinstance(load("raw.zip", env), algorithm)  # Those beside it are another's.


@pytest.mark.parametrize("n_envs", [1, 8])
def test_a_raw_model_without_a_constant_entry_takes_no_other_statistics(n_envs):
    settings = {"observation": "channels", "n_targets": 0, "min_gain_fraction": 0}
    env = gym.make("TRIS-ISAC-v0", **SETTINGS | settings)
    trained(SAC, lambda each: each, n_envs=n_envs, **settings)[0].save("raw.zip")
    model, normalised = trained(SAC, n_envs=n_envs, **settings)
    model.save("model.zip")
    model.learn(16, reset_num_timesteps=False)  # The statistics drift after a checkpoint.
    normalised.save("vecnormalize.pkl")
    assert load("model.zip", env).statistics_file.name == "vecnormalize.pkl"
    # Several copies prove that the model is raw. One copy shows only that the file does not match.
    with pytest.warns(InputWarning, match="does not match") if n_envs == 1 else nullcontext():
        assert isinstance(load("raw.zip", env), SAC)
    assert load("raw.zip", env, vecnormalize="vecnormalize.pkl").statistics  # The user decides.


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["features", "channels"])
def test_stacked_frames_are_named_as_the_cause_of_a_misfit(observation):
    env = gym.make("TRIS-ISAC-v0", observation=observation, **SETTINGS)
    stacked = VecFrameStack(TRISVecEnv("TRIS-ISAC-v0", 1, observation=observation, **SETTINGS), 3)
    cause = f"3 frames of '{observation}'. It was probably trained with VecFrameStack"
    for wrapped in (stacked, gym.wrappers.FrameStackObservation(env, 3)):
        PPO("MlpPolicy", wrapped).save("model.zip")
        assert cause in refusal("bench", *FLAGS, "--policy", "model.zip")
        with pytest.raises(InputError, match=cause):
            load("model.zip", env)
    PPO("MlpPolicy", gym.make("TRIS-ISAC-v0", array=(2, 2))).save("model.zip")
    assert "Use the array" in refusal("bench", *FLAGS, "--policy", "model.zip")


@pytest.mark.slow
def test_the_commands_say_that_statistics_are_missing_and_notice_their_arrival(in_tmp):
    model, env = trained()
    model.save("model.zip")
    assert "statistics are not beside it" in benchmarked("model.zip")[1]
    assert "statistics are not beside it" in next(in_tmp.glob("out*/table.tex")).read_text()
    run = tris("dataset", "--policy", "model.zip", "--episodes", 2, "--out", "d.npz")
    assert run.err.count("Warning: model.zip was trained under VecNormalize") == 1
    env.save("vecnormalize.pkl")
    assert benchmarked("model.zip")[0] == pytest.approx(literal_objective(model, env.normalize_obs))


def test_wrong_statistics_are_refused(in_tmp):
    trained()[0].save("model.zip")
    trained(observation="channels")[1].save("other.pkl")
    shutil.copy("model.zip", "damaged.pkl")
    for options, cause in {
        "vecnormalize=other.pkl": "is for observations of shape",
        "vecnormalize=absent.pkl": "does not exist",
        "vecnormalize=damaged.pkl": "damaged",
        "stats=other.pkl": "It takes vecnormalize",
    }.items():
        assert cause in refusal("bench", *FLAGS, "--policy", f"model.zip[{options}]")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["TQC", "TRPO", "CrossQ", "ARS", "RecurrentPPO"])
def test_a_model_of_sb3_contrib(name, monkeypatch):
    pytest.importorskip("sb3_contrib")
    small = {"buffer_size": 10} if name in ("TQC", "CrossQ") else {}
    kind = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    env = gym.make("TRIS-ISAC-v0", **SETTINGS)
    model = pkgutil.resolve_name(f"sb3_contrib:{name}")(kind, env, seed=0, **small)
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.05)
    model.save("model.zip")
    assert benchmarked("model.zip")[0] == pytest.approx(literal_objective(model), rel=1e-9)
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    assert "pip install sb3-contrib" in refusal("bench", *FLAGS, "--policy", "model.zip")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_model_with_other_action_bounds_plays_as_under_its_wrapper(algorithm):
    lowest, highest = np.float32(-np.arange(7)), np.full(7, 3, np.float32)
    env = gym.wrappers.RescaleAction(gym.make("TRIS-ISAC-v0", **SETTINGS), lowest, highest)
    model = algorithm("MlpPolicy", env, seed=0, **{"buffer_size": 10} if algorithm is SAC else {})
    model.save("model.zip")
    expected = literal_objective(model, env=env)
    assert expected != pytest.approx(literal_objective(model), rel=1e-3)
    found, printed = benchmarked("model.zip")
    assert found == pytest.approx(expected, rel=1e-5) and "mapped linearly" in printed
    assert isinstance(load("model.zip", env), algorithm)  # It must not be rescaled twice.


def test_other_observation_bounds_are_warned_of_and_discrete_actions_refused():
    env = gym.make("TRIS-ISAC-v0", **SETTINGS)
    PPO("MlpPolicy", gym.wrappers.NormalizeObservation(env)).save("normalised.zip")
    with pytest.warns(InputWarning, match="observations with other bounds"):
        load("normalised.zip", env)
    levels = gym.spaces.MultiDiscrete([3] * 7)
    PPO("MlpPolicy", gym.wrappers.TransformAction(env, np.float32, levels)).save("discrete.zip")
    with pytest.raises(InputError, match="not a Box"):
        load("discrete.zip", env)
